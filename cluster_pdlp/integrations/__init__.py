"""Solving the models of other libraries. docs/integrations.md has an example for each."""
