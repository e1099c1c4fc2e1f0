"""Equilibrium states of the infinite chain, and what is measured in them."""
