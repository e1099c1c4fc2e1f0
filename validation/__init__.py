"""Physics checks, one module for each claim. Run them with `pytest validation`."""
