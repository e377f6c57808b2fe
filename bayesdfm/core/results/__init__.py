"""What results have in common, whatever their family."""
