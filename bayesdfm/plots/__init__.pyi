from . import factors as factors
from . import forecasts as forecasts
from . import levels as levels
from . import recessions as recessions
from . import responses as responses
from . import spectra as spectra
