"""Shares a line out among its shippers, and tells each its own part.

`policy` shares one capacity, `bottlenecks` finds what a nomination must pass, and `allocate` puts the two
together. `documents` is imported apart, since it brings the templates with it.
"""

from pipesched._shippers.allocate import allocate, serving

__all__ = ["allocate", "serving"]
