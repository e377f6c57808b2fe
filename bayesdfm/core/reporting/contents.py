"""What a briefing says of a fit. It asks for public members alone, and takes what the fit has."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from bayesdfm import plots
from bayesdfm.aliases import Groups, Name, Table
from bayesdfm.core.prediction.forecast import Forecast
from bayesdfm.core.prediction.news import News
from bayesdfm.core.results.base import panel_of
from bayesdfm.errors import SpecificationError, as_text, counted, quietly

_RECESSION = "recession_probability"
_LATEST, _AHEAD = 12, 12  # periods
_ESTIMATES = {  # each with its title, and how to read it
    "factors": ("Factors by period", "In each period, given all the data."),
    "loadings": ("Loadings", "Standard deviations of a series for one unit of a factor."),
    "factor_loadings": ("Loadings between levels", "Of each factor on those above it."),
    "variance_explained": ("Variance explained", "The factors' share of each series' variance."),
    "var_coefficients": ("Factor dynamics", "Each row is a factor's regression on earlier ones."),
    "noise": ("Noise", "The variance and autoregression of what each scaled series has alone."),
}


class Request(NamedTuple):
    """The arguments of `Result.report`."""

    groups: Groups | Name
    recessions: Table | None
    target: Name
    annualised: bool | str
    news: News | None
    comparison: Any
    title: str | None
    vintage: str | None


class Section(NamedTuple):
    """A heading, with any of a sentence, a figure and a table."""

    title: str
    text: str = ""
    figure: Callable[[], "plots.Figure"] | None = None
    table: pd.DataFrame | None = None


class Briefing(NamedTuple):
    """All that a page or a workbook holds."""

    title: str
    headline: str
    vintage: str
    warnings: tuple[str, ...]
    sections: list[Section]


def briefing(fit: Any, asked: Request) -> Briefing:
    """Lead with a recession's probability, a nowcast, or else what the factors explain."""
    if not isinstance(asked.news, News | None):
        raise SpecificationError("news must be what a fit's news method returned.")
    if asked.comparison is not None and not hasattr(asked.comparison, "differences"):
        raise SpecificationError("comparison must be what compare returned.")
    target = _target(fit, asked)
    if asked.annualised and target is None:
        raise SpecificationError("annualised is for a nowcast. Name its target.")
    with quietly():  # the fit's warnings and its check are in the briefing
        nowcast = [] if target is None else list(_nowcast(fit, target, asked))
        recession = list(_recession(fit, asked)) if hasattr(fit, "turning_points") else []
        moved = [] if asked.news is None else [_news(asked.news, asked)]
        named = asked.target is not None or (asked.news and asked.news.target == target)
        leads = nowcast + recession if named else recession + nowcast
        leads = leads[:2] + moved + leads[2:] if leads else moved
        factors = list(_factors(fit, asked))
        rest = [*_comparison(asked), *_estimates(fit), *_check(fit), *_data(fit)]
    first, *others = leads + factors + rest
    title, data = asked.title or fit.summary_tables()["fit"].loc["model", "value"], fit.data
    vintage = f"{data.shape[1]} series, {data.index[0]} to {data.index[-1]}."
    vintage += f" {asked.vintage}" if asked.vintage else ""
    vintage += " The posterior is approximate." * getattr(fit, "approximate", False)
    return Briefing(title, first.text, vintage, fit.warnings, [first._replace(text=""), *others])


def _target(fit: Any, asked: Request) -> Name:
    panel = panel_of(fit)
    if asked.target is not None and not hasattr(fit, "nowcast"):
        raise SpecificationError("This fit does not nowcast, so it takes no target.")
    if asked.target is not None or not hasattr(fit, "nowcast"):
        return asked.target
    if asked.news is not None and asked.news.target in panel.columns:
        return asked.news.target
    if hasattr(fit, "equations"):  # it has just one
        return fit.nowcast().mean.name
    return panel.columns[next(iter(panel.slower))] if len(panel.slower) == 1 else None


def _with_ends(ahead: Forecast[pd.Series]) -> pd.DataFrame:
    lower, upper = ahead.interval()
    return pd.DataFrame({"estimate": ahead.mean, "lower": lower, "upper": upper}).rename_axis(
        "period"
    )


def _how(asked: Request) -> str:
    return asked.annualised if isinstance(asked.annualised, str) else "growth"


def _nowcast(fit: Any, target: Name, asked: Request) -> Iterator[Section]:
    reach = fit.equations.reset_index()["horizon"].max() if hasattr(fit, "equations") else 1
    ahead = fit.nowcast(target, horizon=min(1, int(reach)))
    ahead = ahead.as_published("annualised", _how(asked)) if asked.annualised else ahead
    table, panel = _with_ends(ahead), panel_of(fit)
    last = panel.series(panel.position(target, "target")).index[-1]
    period = table.index[min(table.index.get_indexer(pd.Index([last]))[0] + 1, len(table) - 1)]
    if asked.news is not None and asked.news.target == target and asked.news.period in table.index:
        period = asked.news.period
    width = table["upper"].iloc[-1] - table["lower"].iloc[-1]
    digits = max(0, 1 - math.floor(math.log10(width / 4))) if width > 0 else 2
    mean, lower, upper = (f"{x:z.{digits}f}" for x in table.loc[period])
    units = "% at an annual rate" * bool(asked.annualised)
    text = f"{as_text(target)} in {period}: {mean}{units} (90% interval {lower} to {upper})"
    table["chance below zero"] = ahead.probability(below=0)
    draw = partial(ahead.plot, history=_LATEST, recessions=asked.recessions)
    yield Section("Nowcast", text, draw)
    yield Section(
        "Nowcast by period", f"Values through {last} are released.", None, table.loc[last:]
    )


def _news(news: News, asked: Request) -> Section:
    if asked.annualised and news.target != _RECESSION:
        news = news.annualised(_how(asked))
    groups = None if isinstance(asked.groups, str | int) else asked.groups
    text = (
        f"{as_text(news.target)} for {news.period} moved from {news.old:.3g} to {news.new:.3g}: "
        f"{news.releases:+.2g} from new releases, and {news.revisions:+.2g} from revisions."
    )
    if asked.annualised and news.target != _RECESSION:
        text += " These compound the mean rate, which gives slightly less than the nowcast's mean."
    table = news.impacts.drop(columns="period").rename(columns={"own_period": "period"})
    table = table.sort_values("impact", key=abs, ascending=False)
    draw = partial(news.plot, groups=groups)  # type: ignore[arg-type]
    return Section("News", text, draw, table.set_index(["kind", "series", "period"]))


def _recession(fit: Any, asked: Request) -> Iterator[Section]:
    table = fit.table(_RECESSION)
    mean, lower, upper = table.iloc[-1]
    text = f"Probability of recession in {table.index[-1]}: {mean:.1%}"
    text += f" (90% interval {lower:.1%} to {upper:.1%})" if pd.notna(lower) else ""
    yield Section("Recession", text, partial(fit.plot, recessions=asked.recessions))
    yield Section("Latest probabilities", "Given all the data.", None, table.iloc[-_LATEST:])
    horizon = min(_AHEAD, max(2, round(panel_of(fit).per_year)))
    ahead = _with_ends(fit.recession_forecast(horizon))
    ahead["at any time by then"] = fit.recession_forecast(horizon, within=True).mean
    yield Section("Probabilities ahead", "Of being in recession in each period.", None, ahead)
    dated, text = fit.turning_points(), "A peak is the last period before a recession."
    if asked.recessions is not None:
        score = fit.score(asked.recessions)
        text += f" Against the shaded recessions the Brier score is {score.brier:.3f}."
    yield Section("Recessions dated", text, None, dated)


def _factors(fit: Any, asked: Request) -> Iterator[Section]:
    shares, count = fit.variance_explained, counted(fit.factors.shape[1], "factor")
    text = f"{shares.mean():.0%} of a series' variance, on average, is due to {count}"
    if hasattr(fit, "group_variance_decomposition") and fit.variance_decomposition.shape[1] > 2:
        each = fit.group_variance_decomposition.loc["all"]
        split = "Shares of variance: " + ", ".join(f"{k} {x:.0%}" for k, x in each.items())
        name = "group_variance_decomposition"
        yield Section("Shares by group", split, partial(fit.plot, name), fit.table(name))
        name = "variance_decomposition"
        yield Section(
            "Shares by series", "", partial(fit.plot, name, groups=asked.groups), fit.table(name)
        )
    yield Section("The factors", text, partial(fit.plot, "factors", recessions=asked.recessions))
    bars = partial(fit.plot, "marginal_r2", groups=asked.groups)
    text = "The series that each factor explains best. A negative correlation moves against it."
    yield Section("What each factor is", text, bars, fit.leading_series(3))
    if asked.groups is not None:
        text = "The mean R² of a group's series on each factor alone."
        yield Section("Factors by group", text, None, fit.marginal_r2(asked.groups))


def _comparison(asked: Request) -> Iterator[Section]:
    if (found := asked.comparison) is None:
        return
    text = "The other fits, turned to the axes of the first. Points on a diagonal agree."
    draw = partial(found.plot, "all", recessions=asked.recessions)
    yield Section("Other estimators", text, draw, pd.DataFrame(found.table).rename_axis("measure"))
    text = "Estimates outside the first fit's interval, the furthest first."
    yield Section("Where they differ", text, None, found.differences)


def _estimates(fit: Any) -> Iterator[Section]:
    for name, (title, text) in _ESTIMATES.items():
        if hasattr(fit, name) and len(table := fit.table(name)):
            yield Section(title, text, None, table)


def _check(fit: Any) -> Iterator[Section]:
    if hasattr(fit, "check") and not hasattr(fit, "cycle"):
        found = fit.check()
        table = found.findings.assign(
            series=[", ".join(map(as_text, x[:6])) for x in found.findings["series"]]
        )
        text = "What the model misses in its data." if len(table) else "The checks found nothing."
        yield Section("Model check", text, found.plot, table if len(table) else None)
    yield Section("Estimation", "", None, fit.summary_tables()["fit"])


def _data(fit: Any) -> Iterator[Section]:
    panel = panel_of(fit)
    each = (panel.series(i) for i in range(len(panel.columns)))
    rows = [(x.index.min(), x.index.max(), len(x)) for x in each]
    table = pd.DataFrame(rows, panel.columns.to_flat_index(), ["first", "last", "values"])
    yield Section("Data", "The periods that each series covers.", None, table.rename_axis("series"))
