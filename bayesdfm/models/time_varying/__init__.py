"""The linear model with drifting loadings."""
