"""Briefings: what goes in one, and the page and the workbook that hold it."""
