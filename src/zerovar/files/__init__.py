"""Reading and writing files: decoding, atomic writes, versioned arrays."""
