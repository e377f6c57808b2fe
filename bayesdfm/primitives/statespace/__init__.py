"""The Kalman filter and smoother, and the linear likelihoods built on them."""
