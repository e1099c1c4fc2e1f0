"""The Fourier transforms of a run: D(ω) and S(k, ω), with the frequencies at which they can be trusted.

Read ``spectrum.py`` first.
"""
