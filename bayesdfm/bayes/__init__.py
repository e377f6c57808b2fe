"""PyMC models. Only this package imports PyMC and PyTensor, and only once a model is built."""

from bayesdfm.bayes import caches

caches.settle()
