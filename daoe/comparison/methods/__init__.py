"""One file for each method of the comparison. docs/comparison.md says how to add one."""
