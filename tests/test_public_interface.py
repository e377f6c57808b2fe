"""Released names and signatures are permanent: lines may be added to the list, and lengthened."""

import inspect
import subprocess
import sys
from pathlib import Path

import bayesdfm as bd
from bayesdfm.analysis.backtest.track_record import Backtest
from bayesdfm.analysis.breaks.constancy import ConstancyTest
from bayesdfm.analysis.breaks.discrete import BreakTest
from bayesdfm.analysis.comparison.factors import Comparison
from bayesdfm.analysis.finance.garch import FactorGARCH
from bayesdfm.analysis.spectra.densities import Spectrum, SpectrumCheck
from bayesdfm.analysis.structural.responses import ImpulseResponses
from bayesdfm.data.simulate.designs import Simulation
from bayesdfm.results.dating import Score
from bayesdfm.results.forecast import Forecast
from bayesdfm.results.loading import _CLASSES
from bayesdfm.results.news import News
from bayesdfm.results.posterior import Diagnostics
from bayesdfm.results.selection import Selection


def line(name, item):
    if not callable(item) or (isinstance(item, type) and issubclass(item, Exception)):
        return name
    signature = inspect.signature(item)
    bare = [
        x.replace(annotation=x.empty) for x in signature.parameters.values() if x.name != "self"
    ]
    return f"{name}{inspect.Signature(bare)}"


def interface():
    items = {name: getattr(bd, name) for name in bd.__all__}
    models = [item for item in items.values() if hasattr(item, "fit")]
    items |= {f"datasets.{name}": getattr(bd.datasets, name) for name in bd.datasets.__all__}
    items |= {f"simulate.{name}": getattr(bd.simulate, name) for name in bd.simulate.__all__}
    returned = [
        Backtest,
        BreakTest,
        ConstancyTest,
        FactorGARCH,
        ImpulseResponses,
        Comparison,
        News,
        Diagnostics,
        Forecast,
        Score,
        Selection,
        Simulation,
        Spectrum,
        SpectrumCheck,
    ]
    for kind in [*models, *_CLASSES.values(), *returned]:
        names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())} - {*dir(tuple)}
        items |= {f"{kind.__name__}.{x}": getattr(kind, x, None) for x in names if x[0] != "_"}
    return sorted(line(name, item) for name, item in items.items())


def test_the_interface_is_the_listed_one():
    assert interface() == (Path(__file__).parent / "public_interface.txt").read_text().splitlines()


def test_importing_the_package_loads_no_heavy_library():
    program = "import sys, bayesdfm.cli.main; print({'pymc', 'numba', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
