"""Posteriors beside a fitted one: other priors and data, held-out rows, and scaled powers."""
