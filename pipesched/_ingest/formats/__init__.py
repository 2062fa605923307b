"""Bytes to a grid of cells, by the kind of file."""
