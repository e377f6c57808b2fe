"""The structure and the start of a posterior for series in levels, from EM's estimate."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from bayesdfm.errors import SpecificationError
from bayesdfm.models.adjusting.adjustment import Adjustment
from bayesdfm.models.adjusting.mean import Mean
from bayesdfm.models.adjusting.tail import Tail
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.estimators.start import Start
from bayesdfm.models.linear.levels.engine import LevelsEngine
from bayesdfm.models.linear.parts.levels import CommonTrends
from bayesdfm.models.linear.parts.walks import Walks
from bayesdfm.primitives.dynamics.var import damped
from bayesdfm.primitives.statespace.linear import LinearParameters


def around(engine: LevelsEngine) -> tuple[PosteriorStructure, Start]:
    """Keep the cycles as the factors, and make the trends a part."""
    x, whole, d = engine.parameters, engine.structure, engine.n_trends
    (periods, n), k = whole.panel.values.shape, whole.n_factors - d
    if not k:
        raise SpecificationError(f"All {d} factors are trends. Raise n_factors, or lower n_trends.")
    walks, root = np.isin(range(n), engine.walking), np.linalg.cholesky(x.shock)
    loadings = x.loadings[:, k:] @ root[k:, k:]
    clear = (
        loadings * (np.where(walks, 1e-3, 1 - x.noise_ar[:, 0]) / x.noise_variance**0.5)[:, None]
    )
    anchors = linalg.qr(clear.T, pivoting=True, mode="r")[1][:d]
    turn = np.linalg.qr(loadings[anchors].T)[0]
    turn *= np.sign(np.diag(loadings[anchors] @ turn))
    part = CommonTrends(anchors.tolist(), engine.walking, loadings @ turn, periods)
    plain = replace(
        whole, n_factors=k, factor_names=whole.factor_names[:k], blocks=[[0, k, k]],
        free_loadings=np.ones((n, k)),
    )  # fmt: skip
    structure = PosteriorStructure(
        **vars(plain.with_parts(part)),
        adjustment=Adjustment(Mean(), Tail(plain.mean, plain.scale)),
        walks=Walks(periods, 1),
    )
    coefficients = x.coefficients[:k].reshape(k, whole.lags, -1)[..., :k].reshape(k, -1)
    cycles = LinearParameters(
        x.loadings[:, :k], x.noise_ar * ~walks[:, None], x.noise_variance,
        damped(coefficients, max(1 - 3 / periods, 0.8)), x.shock[:k, :k],
    )  # fmt: skip
    calm = plain.holding(engine.factors[:, :k] @ cycles.loadings.T + 0 * plain.values())
    return structure, Start(calm, cycles, np.zeros((n, k), bool))
