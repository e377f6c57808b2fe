"""The entry point: commands, and errors as one line."""

import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import bayesdfm
from bayesdfm.cli.backtest import backtest
from bayesdfm.cli.check import check
from bayesdfm.cli.compare import compare
from bayesdfm.cli.fit import fit
from bayesdfm.cli.nowcast import nowcast
from bayesdfm.cli.reading import reads_files
from bayesdfm.cli.recession import recession
from bayesdfm.cli.report import report
from bayesdfm.cli.warm import warm
from bayesdfm.errors import DataError, DataWarning, FitWarning, SpecificationError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command()(reads_files(recession))
app.command()(reads_files(check, fits=False))
app.command()(reads_files(fit))
app.command()(reads_files(nowcast))
app.command()(reads_files(backtest))
app.command()(compare)
app.command()(report)
app.command()(warm)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"bayesdfm {bayesdfm.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian and quasi-maximum-likelihood dynamic factor models."""


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack the letters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        for category in (DataWarning, FitWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="bayesdfm")
        except (DataError, SpecificationError, OSError) as error:
            print("Error:", *str(error).split(), file=sys.stderr)
            sys.exit(1)
