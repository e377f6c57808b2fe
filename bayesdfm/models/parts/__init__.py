"""The mean, the volatility and the tail, which any Bayesian model is put together from."""
