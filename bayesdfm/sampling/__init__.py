"""From a PyMC model to draws. Nothing here knows any one factor model.

A family's `distribution.py` gives its kernel, its density by period and its draws of panels.
`sampling/observed.py` makes a PyMC variable of that, and `ops.py` the Op of its log density, for
PyTensor's C, Numba and JAX back ends.

`fit` uses none of those back ends. `tracing.py` walks the model's log density once and writes it
down as a *tape*: a table of steps, which `primitives/tape.py` runs forward and in reverse. So one
compiled kernel serves every model. A graph with an operation that the tape lacks, or whose tape
fails a check of its value and gradient, goes to PyTensor instead. To add an operation, see
`_elementwise` and `_structural` there.

No Python runs in NUTS's loop. `chains.py` runs each chain as a nutpie sampler of its own, so that
it can start anywhere. `nuts.py` chooses linear coordinates in which the density is nearly a
standard normal:

- Close to its Laplace approximation, judged by the gradient at 100 draws from it: The curvature at
  the mode. If very close, or if the gradient is costly, `orbits.py` takes the place of NUTS.
- Not close, as with the funnels of drift and pooling: The mean curvature over a short first run.
- Fairly close, with a costly gradient: The same curvature, without that first run.
- Over 2,500 parameters: A diagonal scaling.

The graphs have good coordinates of their own too (`sampling/transforms.py`, `variables.py`), so
that `pm.sample` works on them. Starting values are support points (`priors.py`), since PyMC cannot
copy a model with initial values. None of this changes a prior.
"""

from bayesdfm.sampling import caches

caches.settle()
