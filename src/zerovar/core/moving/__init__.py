"""Starting a posterior from the approximation of one that is like it."""
