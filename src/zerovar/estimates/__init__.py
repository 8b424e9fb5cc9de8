"""Step 6: means and their standard errors."""
