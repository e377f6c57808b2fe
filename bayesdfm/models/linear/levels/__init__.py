"""Series in levels, with common stochastic trends (Barigozzi and Luciani, 2021)."""
