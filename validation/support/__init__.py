"""What the claims share: runs, checks and the report."""
