"""plan.xlsx: a sheet for each view, and the way back from its edited steps to a plan."""

# What is read back. Workbooks that planners have kept must open for ever, so these never change.
SUMMARY, STEPS, SHIPMENTS = "Summary", "Steps", "Shipments"
BATCHES, AS_WRITTEN, EDITS_GO_TO = "Batches", "Batches as written", "Edits go to plan"
PLAN_START, TIME_ZONE, TOTAL_COST = "Plan start", "Time zone", "Total cost"
PUMP, RECEIVE, PASS, RUN = "pump", "receive", "pass", "run"
SEGMENT, INTO, PUMP_NAME = "Segment", "Into", "Pump"
