"""Tools that work on fitted results."""
