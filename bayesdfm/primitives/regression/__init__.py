"""Principal components, least squares and their errors."""
