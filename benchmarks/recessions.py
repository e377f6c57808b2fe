"""The default switching model on US samples and on simulated panels, and its speed."""

import sys
from functools import partial

import numpy as np

import bayesdfm as bd
from bayesdfm.core import dating
from benchmarks.timing import print_table, side_by_side
from tests.real_panels import REFERENCE_DATA
from tests.simulated import business_cycle, plain_cycle

NBER, START, END = bd.datasets.nber_recessions(), "1967-06", "2026-01"


def samples():
    bundled = bd.datasets.us_coincident()
    for seed in (1, 2, 3):
        yield f"Bundled, seed {seed}", bundled, seed
    yield "From 1985", bundled["1985":], 1
    yield "To 2019", bundled[:"2019"], 1
    vintage = bd.read_fred(REFERENCE_DATA / "fred" / "2023-10.csv", transform=False)
    yield "Vintage 2023-10", bd.transform(vintage[bundled.columns], "growth"), 1
    levels = bd.read_panel(REFERENCE_DATA / "kim_nelson" / "sw_ms_data.csv").iloc[:, :4]
    yield "Kim and Nelson, to 1995", bd.transform(levels, "growth"), 1
    quarterly = bd.read_fred(REFERENCE_DATA / "fred" / "2026-02-QD.csv")
    yield "Quarterly, FRED-QD", quarterly[["GDPC1", "PAYEMS", "INDPRO", "CMRMTSPLx"]], 1


def judge(probability):
    window = probability[START:END]
    truth = dating.reference_indicator(NBER, window.index).to_numpy()
    peaks = [window.iloc[a:b].max() for a, b in dating.runs(truth == 1)]
    alarms = [b - a for a, b in dating.runs(window.to_numpy() > 0.5) if not truth[a:b].any()]
    score = dating.score(window, NBER)
    return {
        "Brier": f"{score.brier:.4f}",
        "AUROC": f"{score.auroc:.3f}",
        "Recessions above 0.8": f"{sum(peak > 0.8 for peak in peaks)} of {len(peaks)}",
        "Longest false alarm": max(alarms, default=0),
    }


def simulated():
    """Brier scores on 30 panels of each design. With AR noise "best" is the true model, fitted."""
    default, textbook = bd.MarkovSwitchingDFM(), bd.MarkovSwitchingDFM(variant="textbook")
    raw = bd.MarkovSwitchingDFM(variant="textbook", local_mean_years=None, outlier_threshold=None)
    for name, design in [
        ("White noise", plain_cycle),
        ("AR noise", partial(business_cycle, periods=500)),
    ]:
        scores = []
        for data, truth, *oracle in map(design, range(30)):
            best = (
                ((oracle[0] - truth) ** 2).mean()
                if oracle
                else raw.fit_ml(data, starts=1).score(truth).brier
            )
            fits = default.fit_laplace(data), textbook.fit_ml(data, starts=1)
            scores.append([*(x.score(truth).brier for x in fits), best])
        ratios = np.quantile([x[0] / x[2] for x in scores], [0.1, 0.5, 0.9])
        print(
            name,
            "default, textbook, best:",
            np.mean(scores, axis=0).round(4),
            ratios.round(2),
        )


def speed():
    data, fits = bd.datasets.us_coincident(), {}
    for name, years in [("default", "auto"), ("textbook", 10)]:
        fits[name] = partial(
            bd.MarkovSwitchingDFM(local_mean_years=years).fit, data, seed=1, progress=False
        )
        fits[name]()
    print(
        side_by_side(
            fits | {"fit_laplace": partial(bd.MarkovSwitchingDFM().fit_laplace, data)}, rounds=3
        )
    )


def united_states():
    rows = []
    for name, data, seed in samples():
        fit = bd.MarkovSwitchingDFM().fit(data, seed=seed, progress=False)
        checks = fit.diagnostics
        mixing = f"{checks.max_rhat:.3f}, {checks.min_ess:.0f}, {checks.divergences}"
        rows.append(
            {"Data": name, **judge(fit.recession_probability()), "R-hat, ESS, divergences": mixing}
        )
    published = bd.read_panel(REFERENCE_DATA / "recessions" / "RECPROUSM156N.csv").iloc[:, 0] / 100
    rows.append({"Data": "Published by Chauvet and Piger", **judge(published), "": ""})
    print_table(rows)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        {"us": united_states, "simulated": simulated, "speed": speed}[name]()
