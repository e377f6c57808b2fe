from . import (
    checks as checks,
    comparisons as comparisons,
    factors as factors,
    forecasts as forecasts,
    levels as levels,
    recessions as recessions,
    responses as responses,
    spectra as spectra,
    style as style,
)
from .canvas import Canvas as Canvas
from .style import Figure as Figure
