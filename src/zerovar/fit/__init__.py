"""Step 5: coefficients for the control variates."""
