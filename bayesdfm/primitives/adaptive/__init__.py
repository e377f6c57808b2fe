"""The filter of a factor model whose shocks have unknown scales: fat tails and volatility."""
