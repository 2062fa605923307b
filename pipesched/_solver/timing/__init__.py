"""The linear program that times a batch sequence on a line or tree, and polishes the plan."""
