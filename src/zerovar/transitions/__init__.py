"""Variates from a chain's transitions: its rejected proposals, or its kernel."""
