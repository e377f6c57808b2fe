"""From a file's bytes to dated series."""
