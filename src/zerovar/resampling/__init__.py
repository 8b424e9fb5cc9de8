"""Unweighted draws from the weighted sample, and leave-one-out. It needs no Stan."""
