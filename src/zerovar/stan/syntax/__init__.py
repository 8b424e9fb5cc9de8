"""Stan's grammar: the one place where a program's text becomes structure."""
