"""Dates: from whatever labels the rows to an even sequence of periods."""
