"""Separate modes: the search for them, and a q with one part for each. Read `partition` first."""
