"""News between the New York Fed's vintages, here and in statsmodels, at the same parameters.

Both start from a fit to the old vintage and the new vintage's data.
"""

import itertools
from dataclasses import replace
from functools import partial

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from benchmarks.timing import print_table, side_by_side
from tests import peers
from tests.real_panels import REFERENCE_DATA


def first_call(fit, arguments):
    """A new result has not yet filtered the old vintage."""
    return type(fit)(replace(state_of(fit))).news(**arguments)


def main():
    folder, rows = REFERENCE_DATA / "nyfed", []
    vintages = {x.stem: peers.new_york_fed(folder, x.stem) for x in sorted(folder.glob("2016*"))}
    for first, second in itertools.pairwise(vintages):
        (old, old_slow, blocks), (new, new_slow, _) = vintages[first], vintages[second]
        model = bd.EM(idiosyncratic="ar1", blocks=blocks, means="sample")
        fit = model.fit(old, quarterly=old_slow, tol=1e-5)
        before, after = peers.statsmodels_vintages(fit, model.blocks, new, new_slow)
        arguments = {"data": new, "quarterly": new_slow, "target": "GDPC1", "period": "2016Q4"}
        ours = partial(fit.news, **arguments)
        theirs = partial(
            before.news,
            new.reindex(after.fittedvalues.index),
            "2016-12",
            "GDPC1",
            endog_quarterly=new_slow.reindex(after.fittedvalues.index[2::3].asfreq("Q")),
            comparison_type="updated",
        )
        kinds = ours().impacts["kind"]
        calls = {
            "ours": ours,
            "first": partial(first_call, fit, arguments),
            "theirs": theirs,
            "all": partial(theirs, revisions_details_start=True),
        }
        times = side_by_side(calls, rounds=5)
        rows.append(
            {
                "Vintages": f"{first} to {second}",
                "Releases, revisions": f"{sum(kinds == 'release')}, {sum(kinds == 'revision')}",
                "`news`": f"{1000 * times['ours']:.0f} ms",
                "statsmodels over that": f"{times['theirs'] / times['ours']:.0f}",
                "over a fit's first call": f"{times['theirs'] / times['first']:.0f}",
                "statsmodels by revision, over `news`": f"{times['all'] / times['ours']:.0f}",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main()
