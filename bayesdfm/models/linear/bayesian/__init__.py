"""The linear model with priors, on which the hierarchical and time-varying ones are built."""

from bayesdfm import sampling  # noqa: F401  (it must settle the caches before PyTensor is imported)
