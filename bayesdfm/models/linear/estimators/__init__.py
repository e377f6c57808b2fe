"""From a structure to point estimates, which are also where a posterior starts."""
