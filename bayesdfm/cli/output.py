"""The folder that a command writes to."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayesdfm.errors import DataError, SpecificationError

FIT = "fit.nc"
_NAMES = {  # of the files that each command may write
    "backtest": [
        "forecasts.csv",
        "scores.csv",
        "failures.csv",
        "calls.csv",
        "backtest.png",
        "calibration.png",
    ],
    "check": ["check.csv"],
    "compare": ["comparison.csv", "aligned.csv", "comparison.png"],
    "fit": [FIT, "summary.txt", "factors.csv", "loadings.csv", "probabilities.csv", "chart.png"],
    "nowcast": [
        "nowcast.csv",
        "nowcast.png",
        FIT,
        "news.csv",
        "news.png",
        "history.csv",
        "history.png",
    ],
    "recession": ["probabilities.csv", "recession.png", FIT],
}


@dataclass(frozen=True)
class Output:
    """Each file appears only once it is complete. `finish` removes those that are then stale."""

    folder: Path
    command: str
    overwrite: bool
    stale: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        """Refuse, before any long work, to write where that will fail or destroy something."""
        folder = self.folder
        nearest = next(path for path in [folder, *folder.absolute().parents] if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise SpecificationError(
                f"--out cannot be '{folder}': '{nearest}' is not a writable folder."
            )
        self.stale.update(name for name in _NAMES[self.command] if (folder / name).exists())
        if self.stale and not self.overwrite:
            first = min(self.stale, key=_NAMES[self.command].index)
            raise SpecificationError(
                f"'{folder / first}' exists. Pass --overwrite, or another --out."
            )

    def fit(self, result: Any, recipe: Any) -> None:
        """Save a fit. What another command wrote of the one that it replaces is stale."""
        from bayesdfm.core.results.base import with_recipe
        from bayesdfm.core.saving import netcdf

        with suppress(DataError, KeyError):
            if FIT in self.stale:
                self.stale.update(
                    _NAMES[netcdf.read(self.folder / FIT).settings["recipe"]["command"]]
                )
        with_recipe(result, {**recipe, "command": self.command}).save(
            self._path(FIT), overwrite=True
        )

    def text(self, text: str, name: str) -> None:
        """Write a text file."""
        with self._replacing(name) as temporary:
            temporary.write_text(text + "\n", encoding="utf-8")

    def table(self, table: Any, name: str, label: Any = "period") -> None:
        """Write a CSV file, with its index under `label` unless that is False."""
        table = (table.to_frame() if table.ndim == 1 else table).rename(
            index=_inert, columns=_inert
        )
        for column in table.columns[[kind.kind in "OU" for kind in table.dtypes]]:
            table[column] = table[column].map(_inert)
        with self._replacing(name) as temporary:
            table.to_csv(
                temporary, index=label is not False, index_label=label, float_format="%.8g"
            )

    def figure(self, draw: Any, name: str) -> None:
        """Call `draw` without a screen, and write its figure."""
        from matplotlib import pyplot

        pyplot.switch_backend("agg")
        figure = draw()
        with self._replacing(name) as temporary:
            figure.savefig(temporary, dpi=130)
        pyplot.close(figure)

    def finish(self) -> None:
        """Remove the files of an earlier run that this one has not replaced."""
        for name in self.stale:
            (self.folder / name).unlink(missing_ok=True)

    def _path(self, name: str) -> Path:
        self.stale.discard(name)
        return self.folder / name

    def _replacing(self, name: str) -> Any:
        from bayesdfm.core.saving.atomic import replacing

        return replacing(self._path(name), overwrite=True)


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from taking a name for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell
