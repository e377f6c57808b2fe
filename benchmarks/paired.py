"""Three slow posteriors beside another checkout's, run in turn.

`python -m benchmarks.paired OTHER [CASE ...]`, where OTHER is the folder of that checkout. Both
should have compiled their kernels.
"""

import inspect
import json
import subprocess
import sys
import time
import tomllib
import warnings
from pathlib import Path

HERE = Path(__file__).parents[1]
CASES = ["nowcaster", "eight factors", "two free factors"]


def run(case):
    import bayesdfm as bd

    warnings.simplefilter("ignore")
    file = tomllib.loads((HERE / "models/nowcast-bayesian.toml").read_text())
    options, data = (
        file["options"],
        bd.datasets.us_indicators().loc["1985":, file["data"]["series"]],
    )
    more = {"quarterly": bd.datasets.us_gdp().loc["1985":], "seed": 1}
    if case == "nowcaster":
        more |= file["fit"]
    elif case == "eight factors":
        options, more = {"n_factors": 8, "lags": 2}, {"seed": 1}
        data = bd.remove_outliers(bd.datasets.fred_md().loc["1960":])
    else:
        options |= {"n_factors": 2, "blocks": None, "lags": 1}
    began = time.perf_counter()
    fit = bd.BayesianDFM(**options).fit(data, progress=False, **more)
    steps = float(fit.idata["sample_stats"]["n_steps"].mean())
    print(json.dumps([time.perf_counter() - began, fit.diagnostics.min_ess, steps, fit.converged]))


def measured(folder, case):
    program = f"import json, time, tomllib, warnings, pathlib\nHERE = pathlib.Path({str(HERE)!r})\n"
    program += f"{inspect.getsource(run)}\nrun({case!r})"
    return json.loads(subprocess.check_output([sys.executable, "-c", program], cwd=folder))


if __name__ == "__main__":
    from benchmarks.timing import print_table

    rows = []
    for case in sys.argv[2:] or CASES:
        ours, theirs = measured(HERE, case), measured(sys.argv[1], case)
        texts = [f"{x[0]:.0f}, {x[1]:.0f}, {x[2]:.1f}, {x[3]}" for x in (ours, theirs)]
        rows.append(
            {
                "Case": case,
                "Seconds, ESS, steps, converged": texts[0],
                "The other's": texts[1],
                "Times faster": f"{theirs[0] / ours[0]:.1f}",
                "In effective draws": f"{ours[1] / ours[0] / (theirs[1] / theirs[0]):.1f}",
            }
        )
    print_table(rows)
