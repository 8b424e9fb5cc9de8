"""Quantities that a user writes in terms of a model's own, after the fit."""
