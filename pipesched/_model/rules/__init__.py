"""The rules of docs/rules.md as linear rows. Each file has the name of the replay's for the same rule."""
