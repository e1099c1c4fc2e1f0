"""The paper's figures. Each is drawn from a small summary of its runs, and needs nothing else."""
