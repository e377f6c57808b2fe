"""From a PyMC model to draws. Nothing here knows any one factor model."""

from bayesdfm.sampling import caches

caches.settle()
