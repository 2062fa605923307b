"""The rules of docs/rules.md. docs/architecture.md says which file holds each, here and in the solver."""
