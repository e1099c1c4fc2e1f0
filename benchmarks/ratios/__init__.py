"""Ratios that are measured in one go: threads, scaling, memory."""
