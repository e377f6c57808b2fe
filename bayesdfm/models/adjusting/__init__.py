"""What is done to the data before any Bayesian model's likelihood: means and extreme periods."""
