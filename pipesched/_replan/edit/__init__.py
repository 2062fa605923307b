"""A planner's edit of the Batches sheet.

Its rows are compared into `wishes`, which a `sketch` lays into the old plan. `retime` makes that valid.
"""
