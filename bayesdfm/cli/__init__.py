"""The `bayesdfm` command."""
