"""Error against time, for every method on every problem. See docs/comparison.md."""
