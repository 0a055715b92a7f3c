"""Solving the models of other libraries. docs/reference/integrations.md has an example for each."""
