"""All that a switching fit warns of, once it is made."""

from typing import cast

from bayesdfm.core.results.base import state_of
from bayesdfm.models.switching import faults
from bayesdfm.models.switching.engine import SwitchingEngine
from bayesdfm.models.switching.result import SwitchingResult
from bayesdfm.models.switching.textbook.filtering import Filter
from bayesdfm.models.switching.wide.screening import FEWEST, WITH_GUIDE
from bayesdfm.models.switching.wide.structure import WideStructure


def regime_faults(result: SwitchingResult, unsigned: bool) -> list[str]:
    """Say how the regimes are not a business cycle. If `unsigned`, the user named no series."""
    engine, recession = cast(SwitchingEngine, state_of(result)), result.recession_probability()
    structure, found = engine.structure, engine.filter
    evidence = None if isinstance(found, Filter) else found.evidence()
    out = faults.cycle_faults(result.regime_probabilities(), recession, evidence)
    out += faults.sample_faults(structure, recession)
    if isinstance(found, Filter) and found.structure.switching_variance:
        out += faults.volatility_faults(engine.factors[:, 0], recession)
    if unsigned and faults.output_column(structure.panel) is None:
        out += faults.nominal_faults(structure) or faults.sign_faults(
            structure, engine.loadings[:, 0]
        )
    if isinstance(structure, WideStructure) and not structure.screen.kept:
        strong = abs(structure.screen.correlations[structure.series_weights() > 0]) >= WITH_GUIDE
        out += [
            f"Fewer than {FEWEST} series move with the cycle, so the regimes rest on weak ones. "
            "See series_used."
        ] * int(strong.sum() < FEWEST)
    return out
