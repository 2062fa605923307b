"""One file for each rule of docs/rules.md, under the name that the solver gives it too."""
