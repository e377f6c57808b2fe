"""The business-cycle model on a wide panel, through indexes of its cyclical series."""
