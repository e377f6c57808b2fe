from . import (
    checks as checks,
    factors as factors,
    forecasts as forecasts,
    levels as levels,
    recessions as recessions,
    responses as responses,
    spectra as spectra,
)
from .style import Figure as Figure
