"""Building a chain from files or from moves, and searching its graph."""
