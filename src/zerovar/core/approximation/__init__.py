"""A normalised distribution q that is close to the posterior, and cheap to draw from."""
