"""`daoe compare`: the error of a method against its time, on the named problems. See docs/comparison.md."""
