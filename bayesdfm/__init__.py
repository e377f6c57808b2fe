"""Bayesian and quasi-maximum-likelihood dynamic factor models.

The names listed in ``__all__`` are the public interface. The subpackages are not.
"""

import lazy_loader

__version__ = "0.2.0"

# The names are in __init__.pyi. Each is imported on first use, so that importing costs nothing.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
