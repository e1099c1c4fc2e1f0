"""Benchmarks: the asv suite, the kernels, the regression gates and the comparisons."""
