"""From tables and files to a checked panel."""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach(__name__, ["datasets", "simulate"])
