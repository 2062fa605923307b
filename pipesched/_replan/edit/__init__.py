"""A planner's edit of the Batches sheet: `rows` are compared into `wishes`, which a `sketch` lays into the
old plan, and `retime` makes a valid plan of that.
"""
