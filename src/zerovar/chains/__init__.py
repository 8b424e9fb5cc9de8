"""Step 2: samplers, one algorithm a file, and readers of saved fits."""
