"""The spectral estimator, and the filters that follow from it."""
