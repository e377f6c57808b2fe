"""Any linear model with priors: its graph, its draws and its result."""

from bayesdfm import sampling  # noqa: F401  (it must settle the caches before PyTensor is imported)
