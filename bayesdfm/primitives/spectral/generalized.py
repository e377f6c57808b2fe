"""Generalised principal components."""

import numpy as np

from bayesdfm.internals.jit import Floats
from bayesdfm.primitives.spectral.spectra import Band


def generalized_weights(
    values: Floats, roots: Floats, vectors: np.ndarray, rule: Band, count: int
) -> Floats:
    """Return weights (n, at most `count`) that favour the common variance within a band.

    They maximise its ratio to the sum of each series' other variance. The combinations of the
    (T, n) values that they make are uncorrelated, with a mean square of one.
    """
    root = np.hstack(list(vectors * np.sqrt(roots * rule.widths[:, None])[:, None]))
    root, total = np.hstack([root.real, root.imag]), (values**2).mean(axis=0)
    other = np.sqrt(np.maximum(total - (root**2).sum(axis=1), 1e-4 * total))[:, None]
    directions, sizes, _ = np.linalg.svd(root / other, full_matrices=False)
    weights = directions[:, : min(count, (sizes > 1e-8 * sizes[0]).sum())] / other
    triangle = np.linalg.qr(values @ weights / np.sqrt(len(values)), mode="r")
    return weights @ np.linalg.inv(triangle)
