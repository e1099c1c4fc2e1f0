"""Somebody else's curve against daoe's own: reading it, comparing it, and naming the usual slips."""
