"""Each FRED-MD vintage's recession probability for the month before it, refitted every year."""

import numpy as np

import bayesdfm as bd
from bayesdfm.core import dating
from benchmarks.timing import print_table
from tests.real_panels import REFERENCE_DATA, us_vintages

FOUR = ["PAYEMS", "INDPRO", "W875RX1", "CMRMTSPLx"]
MODEL, NBER = bd.MarkovSwitchingDFM(), bd.datasets.nber_recessions()


def four(data):
    return MODEL.fit_laplace(data[FOUR])


def four_by_ml(data):
    return MODEL.fit_ml(data[FOUR])


def judge(name, probability):
    truth = dating.reference_indicator(NBER, probability.index)
    called = probability > 0.5
    false = dating.runs((called & (truth == 0)).to_numpy())
    first = {f"Calls {year}": called[start:].idxmax() for year, start in STARTS.items()}
    longest = max((b - a for a, b in false), default=0)
    print(name, "false calls:", [f"{probability.index[a]} ({b - a})" for a, b in false])
    return {
        "": name,
        "Brier": f"{np.mean((probability - truth) ** 2):.3f}",
        **first,
        "False months": sum(b - a for a, b in false),
        "Longest run of them": longest,
    }


STARTS = {2001: "2001-04", 2008: "2008-01", 2020: "2020-03"}

if __name__ == "__main__":
    models = {
        "Four series": four,
        "With unemployment and claims": MODEL.fit_laplace,
        "Four series, `fit_ml`": four_by_ml,
    }
    result = bd.backtest(
        models, us_vintages(REFERENCE_DATA), reference=NBER,
        horizons=-1, refit_every=12, progress=False,
        transform=dict.fromkeys([*FOUR, "CLAIMSx"], "growth") | {"UNRATE": "diff"},
        baselines={"Sahm": "UNRATE", "Harding-Pagan": "INDPRO"},
    )  # fmt: skip
    print(result.forecasts.groupby("model").size(), result.failures, sep="\n")
    tables = result.forecasts.set_index("period").groupby("model", sort=False)["mean"]
    rows = [judge(name, probability) for name, probability in tables]
    published = bd.read_panel(REFERENCE_DATA / "real_time" / "sahm_realtime.csv").iloc[:, 0]
    published = published.ffill().reindex(tables.get_group("Sahm").index, method="ffill")
    print_table([*rows, judge("Sahm, as published", 1.0 * (published >= 0.5))])
