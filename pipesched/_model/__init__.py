"""The Pyomo models, which docs/model.md writes out. Each takes and gives only the domain's objects.

`windows.plan_by_windows` plans with them alone, `windows.improve_window` plans part of a plan again, and
`bound.lower_bound` gives a cost that no plan can beat. Importing any of those loads Pyomo.

`formulation.py` holds what the files of `rules/` are written against. `batch_model.py` puts them together in
continuous time, for an `outline.py` that `starts.py` suggests, and `lots.py` does so in whole lots.
"""
