"""The nowcasts that a fit has given, which its recipe keeps from one run to the next."""

import datetime
from typing import Any

import pandas as pd

from bayesdfm.errors import as_text

_CAUSES = 6  # series that get a colour of their own


def with_move(history: list[dict[str, Any]], news: Any) -> list[dict[str, Any]]:
    """Add what new data did, unless they changed no cell."""
    if news.impacts.empty:
        return history
    causes = {as_text(name): x for name, x in news.by_series["releases"].items() if x}
    move: dict[str, Any] = {
        "target": as_text(news.target),
        "period": str(news.period),
        "date": str(datetime.date.today()),
    }
    move |= {"old": news.old, "new": news.new, "revisions": news.revisions, "releases": causes}
    return [*history, move]


def moves_of(history: list[dict[str, Any]], news: Any, restated: Any) -> pd.DataFrame:
    """Return a row for each update of the news' period: its date, ends, and a column per cause.

    `restated` puts news in the units that are shown.
    """
    rows = []
    for x in history:
        if (x["target"], x["period"]) == (as_text(news.target), str(news.period)):
            shown = restated(type(news)(news.target, news.period, x["old"], x["new"], news.impacts))
            change = x["new"] - x["old"]
            ratio = (shown.new - shown.old) / change if change else 1.0
            causes = {"(revisions)": x["revisions"], **x["releases"]}
            causes["(remainder)"] = change - sum(causes.values())
            ends = {"date": x["date"], "old": shown.old, "new": shown.new}
            rows.append(ends | {name: ratio * y for name, y in causes.items()})
    return pd.DataFrame(rows).fillna(0.0)


def largest_causes(moves: pd.DataFrame) -> pd.DataFrame:
    """Return the causes alone, with the smaller ones added up."""
    causes = moves.iloc[:, 3:]
    sizes = causes.abs().sum().sort_values(ascending=False)
    kept = sizes.index[:_CAUSES][sizes.iloc[:_CAUSES] > 1e-9]
    return causes[kept].assign(**{"(others)": causes.drop(columns=kept).sum(axis=1)})
