"""Unit and property tests, laid out like the packages."""
