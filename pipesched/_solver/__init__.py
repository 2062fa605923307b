"""Finds a plan for a case."""
