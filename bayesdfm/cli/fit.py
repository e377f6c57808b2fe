"""`bayesdfm fit`."""

from pathlib import Path
from typing import Annotated

import typer

from bayesdfm.cli import files
from bayesdfm.cli.model_file import as_job, read_file, say_vintage
from bayesdfm.cli.places import pointing_into

_OUTPUT = ("fit.nc", "summary.txt", "factors.csv", "loadings.csv", "probabilities.csv", "chart.png")


def fit(
    model: Annotated[Path, typer.Argument(metavar="MODEL.toml", help="The model file.")],
    out: files.Out,
    data: files.Data = None,
    quick: files.Quick = False,
    overwrite: files.Overwrite = False,
    quarterly: files.Quarterly = None,
    slower: files.Slower = None,
) -> None:
    """Fit the model that a TOML file describes."""
    from bayesdfm.core.saving.atomic import replacing

    files.check_output(out, _OUTPUT, overwrite)
    paths = {"data": data, "quarterly": quarterly, "slower": slower}
    content = read_file(model)
    with pointing_into(model):
        method, panel, arguments = as_job(content, model.parent, paths, quick)
        say_vintage(content, paths)
        result = method(panel, **arguments)
    result.save(out / "fit.nc", overwrite=True)
    with replacing(out / "summary.txt", overwrite=True) as temporary:
        temporary.write_text(result.summary() + "\n", encoding="utf-8")
    files.write_table(result.factors, out / "factors.csv")
    loadings = result.loadings.join(result.variance_explained)
    files.write_table(loadings, out / "loadings.csv", "series")
    if hasattr(result, "regime_probabilities"):
        files.write_table(result.regime_probabilities(), out / "probabilities.csv")
    files.write_figure(result.plot, out / "chart.png")
    print(f"{result!r}\nWrote the results to {out}")
