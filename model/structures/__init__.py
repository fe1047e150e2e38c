"""One file a structure, each a function that adds its nodes to a graph. Internal."""
