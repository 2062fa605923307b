"""The rules of docs/rules.md, as the solver states them. The replay has a file of each name.

A rule holds by construction, or adds to a *breach* the volume by which it is broken, which is priced out.
"""
