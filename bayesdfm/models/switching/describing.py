"""A switching model in words: for its summary, and for the remedies of `check`."""

import pandas as pd

from bayesdfm.core.checking.evidence import Modelled
from bayesdfm.errors import listed
from bayesdfm.models.switching.choice import AnyStructure
from bayesdfm.models.switching.textbook.structure import SwitchingStructure
from bayesdfm.models.switching.wide.structure import WideStructure

_UNMODELLED = "shared noise", "persistent noise", "too few factors"
_REMEDIES = {
    **dict.fromkeys(
        ["shared noise", "factor is one series", "factor is one cluster"],
        "fewer series, without a total beside its parts",
    ),
    "persistent noise": "idiosyncratic='ar1', or a higher order",
    "too few factors": "variant='textbook' with a larger n_factors",
    "weak anchor": "another procyclical series",
    "fat tails": "variant='business-cycle' with fat_tails=True",
    "changing volatility": "a shorter sample, or switching_variance",
}


def modelled(structure: AnyStructure) -> Modelled:
    """Say what the model allows for."""
    return Modelled(
        persistence=bool(structure.noise_order),
        tails=structure.adjustment.tail.fat_tails,
        anchors=tuple(structure.anchors),
        remedies=_REMEDIES,
        # Screening takes the series as they are, and models only their indexes.
        meant=_UNMODELLED if isinstance(structure, WideStructure) else (),
    )


def description(structure: AnyStructure, series_used: pd.DataFrame) -> list[str]:
    """Return the heading's lines about the model."""
    adjustment = structure.adjustment
    if isinstance(structure, SwitchingStructure):
        adjusted = adjustment.mean.window or adjustment.tail.outlier_threshold
        return ["The textbook model" + ", on adjusted data" * bool(adjusted)]
    tails = "Fat" if adjustment.tail.fat_tails else "Normal"
    mean = "drifting" if "trend_years" in structure.free_dims() else "constant"
    choice = _choice(structure, series_used) if isinstance(structure, WideStructure) else []
    return [*choice, f"{tails} tails, a {mean} mean, and recessions of several depths"]


def _choice(structure: WideStructure, series_used: pd.DataFrame) -> list[str]:
    """Say which series were taken as the cycle."""
    used = series_used["correlation"].abs().sort_values(ascending=False).index
    columns = structure.panel.columns
    count = f"{len(used)} series count and {len(columns) - len(used)} are left out: see series_used"
    if guide := structure.screen.guide:
        return [f"The cycle is that of {listed(columns[guide])}. {count}"]
    return [
        f"The cycle is taken to be that of {listed(used, 5)}. If those are not measures of "
        "activity, name one as procyclical",
        count,
    ]
