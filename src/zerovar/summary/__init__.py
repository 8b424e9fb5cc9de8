"""Posterior summaries of a Stan fit: the steps put together for one model."""
