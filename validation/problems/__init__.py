"""Makes the frozen references that `daoe problems` shows."""
