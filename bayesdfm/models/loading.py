"""Open a saved result."""

import importlib
import pkgutil

from bayesdfm import models
from bayesdfm.aliases import FilePath
from bayesdfm.core.results.base import KINDS, Result, restored
from bayesdfm.core.saving import netcdf
from bayesdfm.errors import DataError


def result_classes() -> dict[str, type[Result]]:
    """Return the classes in every family's result.py, by their names in files.

    The parts that their files may name are imported too.
    """
    for module in pkgutil.walk_packages(models.__path__, f"{models.__name__}."):
        if module.name.endswith(".result") or ".parts." in module.name:
            importlib.import_module(module.name)
    return KINDS


def load(path: FilePath) -> Result:
    """Return the result that ``result.save(path)`` wrote. Nothing in the file is executed.

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> bd.PCA().fit(data).save("fit.nc")
    >>> bd.load("fit.nc").factors.shape
    (420, 1)
    """
    stored = netcdf.read(path)
    if stored.kind not in result_classes():
        raise DataError(
            f"'{path}' holds a '{stored.kind}' fit, which this release lacks. Upgrade bayesdfm."
        )
    try:
        return restored(stored)
    except KeyError as error:
        raise DataError(f"'{path}' is damaged: it lacks {error}.") from None
