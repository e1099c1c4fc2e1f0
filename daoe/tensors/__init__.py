"""Bases, gates, truncation and damping of operator tensors. No physics, and no input or output."""
