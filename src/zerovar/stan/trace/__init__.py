"""A program run with its data and with symbols for its parameters, to see what it adds up."""
