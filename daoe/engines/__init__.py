"""Time evolution of a density. Engines know nothing of files, terminals or named models."""
