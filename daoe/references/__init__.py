"""The named problems, with their frozen references."""
