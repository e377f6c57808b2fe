"""Kim's filter, and the switching likelihood built on it."""
