"""Shares a line out among its shippers, and tells each its own part.

`documents` is imported apart, since it brings the templates with it.
"""

from pipesched._shippers.allocate import allocate, serving

__all__ = ["allocate", "serving"]
