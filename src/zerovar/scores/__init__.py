"""Step 3: the gradient of the log density at each draw."""
