"""Step 1: a Stan program and its data, behind one interface for both engines."""
