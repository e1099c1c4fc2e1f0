"""Regression gates: `counted` needs no clock, and `timing` compares two commits."""
