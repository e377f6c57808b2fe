"""`bayesdfm fit`."""

from pathlib import Path
from typing import Annotated

import typer

from bayesdfm.cli import files
from bayesdfm.cli.model_file import as_job, read_file, say_vintage, with_options
from bayesdfm.cli.output import Output
from bayesdfm.cli.places import pointing_into
from bayesdfm.cli.reading import Reading


def fit(
    model: Annotated[Path, typer.Argument(metavar="MODEL.toml", help="The model file.")],
    out: files.Out,
    data: files.Data = None,
    quick: files.Quick = False,
    overwrite: files.Overwrite = False,
    quarterly: files.Quarterly = None,
    slower: files.Slower = None,
    *,
    reading: Reading,
) -> None:
    """Fit the model that a TOML file describes."""
    output = Output(out, "fit", overwrite)
    paths = {"data": data, "quarterly": quarterly, "slower": slower}
    content = read_file(model)
    with pointing_into(model):
        job = as_job(with_options(content, reading, paths), model.parent, paths, quick)
        say_vintage(content, paths)
        result = job.method(job.data, **job.arguments)
    output.fit(result, job.recipe)
    output.text(result.summary(), "summary.txt")
    output.table(result.factors, "factors.csv")
    output.table(result.loadings.join(result.variance_explained), "loadings.csv", "series")
    if hasattr(result, "regime_probabilities"):
        output.table(result.regime_probabilities(), "probabilities.csv")
    output.figure(result.plot, "chart.png")
    output.finish()
    print(f"{result!r}\nWrote the results to {out}")
