"""A plan as orders: `runs` has the exact figures, `instructions` the real changes, and `book` their words."""
