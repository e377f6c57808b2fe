"""Correlated noise: bands, links, peaks, predictions, cost and checks. Arguments choose parts."""

import itertools
import multiprocessing
import resource
import sys
import time
import warnings

import joblib
import numpy as np

import bayesdfm as bd
from benchmarks.timing import print_table
from tests import planted
from tests.real_panels import ECONOMIES, REFERENCE_DATA, economy
from tests.simulated import factor_panel, noisy, quarterly, trace_r2

LINKED = {"correlated_noise": True, "idiosyncratic": "auto"}
QUIET = {"progress": False}
KINDS = ["independent", "clusters", "neighbours"]
CRITERIA = ["IC2", "ER", "Onatski", "Predictive"]
DESIGNS = {
    "Independent": {"kind": "independent"},
    "Clusters of 5 in 40": {"kind": "clusters"},
    "Neighbours": {"kind": "neighbours"},
    "Clusters of 10 in 40": {"kind": "clusters", "size": 10},
    "Clusters of 4 in 20, 0.5": {"kind": "clusters", "size": 4, "n": 20, "within": 0.5},
    "Clusters of 20 in 80, 0.4": {"kind": "clusters", "size": 20, "n": 80, "within": 0.4},
}


def each(function, cases):
    def quietly(*case):
        warnings.simplefilter("ignore")
        return function(*case)

    return np.array(joblib.Parallel(2)(joblib.delayed(quietly)(*x) for x in cases))


def covered(interval, truth):
    lower, upper = (np.asarray(x) for x in interval)
    return (lower <= np.asarray(truth)) & (np.asarray(truth) <= upper)


def _bands(design, seed):
    data, common = noisy(seed, **design)
    sampler = {"draws": 500, "chains": 2, "cores": 1, "seed": seed, **QUIET}
    fits = [
        bd.PCA(2).fit(data),
        bd.EM(2).fit(data, **QUIET),
        bd.EM(2, **LINKED).fit(data, **QUIET),
        bd.BayesianDFM(2).fit(data, **sampler),
        bd.BayesianDFM(2, **LINKED).fit(data, **sampler),
    ]
    return [
        [
            covered(x.interval("common_component"), common).mean(),
            ((x.common_component - common) ** 2).to_numpy().mean(),
            any("share their noise" in said for said in x.warnings),
        ]
        for x in fits
    ]


def bands(panels=12):
    """Coverage of the common component's 90% bands, its squared error, and warnings of noise."""
    names = ["PCA", "EM", "Linked EM", "Posterior", "Linked posterior"]
    for name, design in DESIGNS.items():
        found = each(_bands, [(design, seed) for seed in range(panels)]).mean(axis=0)
        cells = [f"{x:.0%}, {y:.3f}" + f", warns in {z:.0%}" * bool(z) for x, y, z in found]
        yield {"Noise": name, **dict(zip(names, cells, strict=True))}


def _errors(model, kind, seed):
    data, common = noisy(seed, kind, periods=120)
    noise = np.random.default_rng([seed, 1]).normal(size=120)
    gdp = quarterly(common["x0"] + 0.5 * noise).iloc[1:]
    fit = model(2).fit(data)
    factors, _, axes = np.linalg.svd((common - common.mean()) / data.std(), full_matrices=False)
    # The truth is known up to a rotation: each table gets the one that is nearest its estimate.
    factors, loadings = (
        x @ np.linalg.lstsq(x, y, rcond=None)[0]
        for x, y in [(factors[:, :2], fit.factors), (axes[:2].T, fit.loadings)]
    )
    found = [covered(fit.interval("loadings"), loadings).mean()]
    found += [covered(fit.interval("factors", robust=x), factors).mean() for x in (True, False)]
    if model is bd.PCA:
        return [*found, np.nan, np.nan]
    fit = model(2).fit(data, quarterly=gdp.iloc[:-8])
    nowcasts = (fit.nowcast(robust=x).interval() for x in (True, False))
    return found + [
        covered([y.iloc[-8:] for y in x], gdp["gdp"].iloc[-8:]).mean() for x in nowcasts
    ]


def errors(panels=100):
    """Coverage of point estimates' 90% intervals in 120 months, and in brackets if not robust."""
    for kind, model in itertools.product(KINDS, [bd.PCA, bd.TwoStep, bd.EM]):
        x = each(_errors, [(model, kind, seed) for seed in range(panels)]).mean(axis=0)
        yield {
            "Noise": kind,
            "Fit": model.__name__,
            "Loadings": f"{x[0]:.0%}",
            "Factors": f"{x[1]:.0%} ({x[2]:.0%})",
            "Nowcasts": "" if np.isnan(x[3]) else f"{x[3]:.0%} ({x[4]:.0%})",
        }


def _counts(kind, seed):
    found = bd.select_factors(noisy(seed, kind)[0], max_factors=8, model=bd.EM(**LINKED))
    return [found.choices[name] == 2 for name in CRITERIA]


def counts(panels=20):
    """How often each criterion finds the two factors."""
    for kind in KINDS:
        found = each(_counts, [(kind, seed) for seed in range(panels)]).mean(axis=0)
        yield {"Noise": kind, **{k: f"{x:.0%}" for k, x in zip(CRITERIA, found, strict=True)}}


def _links(n, r, seed):
    data = factor_panel(seed, n=n, ar=(0.8, 0.4)[:r], noise_sd=1.0)[0]
    return len(bd.EM(r, **LINKED).fit(data, **QUIET).noise_links)


def small(panels=50):
    """Fits without a link, where the noise is independent."""
    for r in (1, 2):
        found = {n: each(_links, [(n, r, seed) for seed in range(panels)]) for n in (5, 8, 12)}
        yield {"Factors": r, **{f"{n} series": f"{(x == 0).mean():.0%}" for n, x in found.items()}}


def _fred():
    return bd.remove_outliers(bd.datasets.fred_md())


def _peak(seed):
    """Start from a fit to the series, each mixed with the others at random."""
    data = _fred()
    rng, z = np.random.default_rng(seed), (data - data.mean()) / data.std()
    mixed = z + z.fillna(0).to_numpy() @ rng.normal(0, 0.3, (z.shape[1], z.shape[1]))
    start = bd.TwoStep(4, lags=2).fit(data.mean() + data.std() * mixed / mixed.std())
    models = bd.EM(4, lags=2), bd.EM(4, lags=2, **LINKED)
    return [x.fit(data, start=start, **QUIET).factors.to_numpy() for x in models]


def peaks():
    """The least trace R squared between the factors from five dispersed starts."""
    found = each(_peak, [(seed,) for seed in range(5)])
    for name, own in zip(["White", "Linked"], found.swapaxes(0, 1), strict=True):
        least = min(itertools.starmap(trace_r2, itertools.permutations(own, 2)))
        yield {"Noise": name, "Trace R²": f"{least:.3f}"}


def _predictions(options):
    data = _fred()
    fit = bd.EM(4, lags=2, **options).fit(data.loc[:"2004"], **QUIET)
    score = fit.update(data.loc[:"2019"]).log_densities().sel(time=slice("2005-01", None)).mean()
    hidden = (np.random.default_rng(0).random(data.shape) < 0.1) & data.notna()
    fit = bd.BayesianDFM(4, lags=2, **options).fit_laplace(data.mask(hidden), draws=400, seed=1)
    errors = ((fit.imputed - data) / data.std())[hidden]
    inside = covered(fit.interval("imputed"), data)[hidden.to_numpy()]
    return float(score), np.nanmean(errors**2) ** 0.5, inside.mean()


def predictions():
    """FRED-MD: the log score over 2005-2019 of EM to 2004, and a posterior's hidden cells."""
    cases = {"White": {}, "AR(1)": {"idiosyncratic": "ar1"}, "Linked": LINKED}
    found = each(_predictions, [(x,) for x in cases.values()])
    for name, (score, error, inside) in zip(cases, found, strict=True):
        yield {
            "Noise": name,
            "Log score a month": f"{score:.1f}",
            "Error on hidden cells": f"{error:.3f}",
            "Coverage": f"{inside:.1%}",
        }


def _cost(options):
    warnings.simplefilter("ignore")
    model, data = bd.BayesianDFM(4, lags=2, **options), _fred()
    bd.BayesianDFM(1, **options).fit(data.iloc[-200:, :20], draws=10, tune=10, **QUIET)  # compile
    began = time.perf_counter()
    fit = model.fit(data, seed=1, **QUIET)
    seconds, (rhat, ess, *_) = time.perf_counter() - began, vars(fit.diagnostics).values()
    return {
        "Seconds": f"{seconds:.0f}",
        "Peak MB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f}",
        "R-hat, ESS": f"{rhat:.3f}, {ess:.0f}",
        "Warnings": len(fit.warnings),
    }


def cost():
    """The posterior of four factors on FRED-MD, each in a process of its own."""
    for name, options in {"White": {}, "AR(1)": {"idiosyncratic": "ar1"}, "Linked": LINKED}.items():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            yield {"Noise": name, **pool.apply(_cost, [options])}


def economies():
    """One factor by EM: its correlation with the nearest series, and with GDP."""
    for name in ECONOMIES:
        data, gdp = (x.loc["1991":] for x in economy(REFERENCE_DATA, name)[:2])
        row = {"Economy": name}
        for label, options in {"Default": {}, "Linked": LINKED}.items():
            with warnings.catch_warnings(action="ignore"):
                fit = bd.EM(**options).fit(data, quarterly=gdp, **QUIET)
            near = data.corrwith(factor := fit.factors.iloc[:, 0]).abs()
            summed = factor.rolling(3).sum().rolling(3).sum()
            with_gdp = abs(summed.corr(gdp.iloc[:, 0].set_axis(gdp.index.asfreq("M", "end"))))
            row[label] = f"{near.max():.2f} with {near.idxmax()}; {with_gdp:.2f}"
        yield row


def checks(panels=30):
    """How often `check` finds a planted fault, and anything at all in a clean panel."""

    def found(model, fault, seed):
        kinds = planted.found_in(model, fault, seed)
        return fault in kinds if fault else bool(kinds)

    for fault in [None, *planted.FAULTS]:
        row = dict.fromkeys(planted.MODELS, "")
        for model in (x for x in row if planted.applies(x, fault)):
            row[model] = f"{each(found, [(model, fault, k) for k in range(panels)]).mean():.0%}"
        yield {"Fault": fault or "none", **row}


if __name__ == "__main__":
    for part in (bands, errors, counts, small, peaks, predictions, cost, economies, checks):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            print(f"\n{part.__doc__}\n")
            print_table(list(part()))
