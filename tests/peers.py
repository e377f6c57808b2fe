"""The same models in statsmodels, and the New York Fed's panel."""

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ


def statsmodels_model(
    data, quarterly=None, *, n_factors=1, lags=1, idiosyncratic="white", blocks=None
):
    names = [*data, *([] if quarterly is None else quarterly)]
    factors = 1
    if blocks:
        factors = {
            x: [b for b, members in blocks.items() if members == "all" or x in members]
            for x in names
        }
    return DynamicFactorMQ(
        data,
        endog_quarterly=quarterly,
        factors=factors,
        factor_multiplicities=n_factors,
        factor_orders=lags,
        idiosyncratic_ar1=idiosyncratic == "ar1",
    )


def statsmodels_parameters(model, fit):
    """Our estimates in statsmodels' order. Its quarterly weights are three times ours."""
    ours = list(fit.factors)
    name = dict(
        zip(ours, ours if set(ours) == set(model.factor_names) else model.factor_names, strict=True)
    )
    table, third = {}, pd.Series(1.0, fit.loadings.index)
    third.iloc[model.k_endog_M :] = 1 / 3
    root = np.linalg.cholesky(fit.shock_covariance)
    for i, a in enumerate(ours):
        table |= {
            f"loading.{name[a]}->{x}": value for x, value in (fit.loadings[a] * third).items()
        }
        for column, value in fit.var_coefficients.loc[a].items():
            b, lag = column.rsplit("_lag")
            table[f"L{lag}.{name[b]}->{name[a]}"] = value
        table |= {f"fb(0).cov.chol[{i + 1},{j + 1}]": root[i, j] for j in range(i + 1)}
    for k, block in enumerate(model._s.factor_blocks):
        if block.k_factors == 1:
            i = list(name.values()).index(block.factor_names[0])
            table[f"fb({k}).cov.chol[1,1]"] = root[i, i]
    for x, row in fit.noise.iterrows():
        table[f"sigma2.{x}"] = row["variance"] * third[x] ** 2
        table[f"L1.eps_M.{x}"] = table[f"L1.eps_Q.{x}"] = row.get("ar1", 0)
    return np.array([table[key] for key in model.param_names]), [name[a] for a in ours]


def new_york_fed(folder, vintage="2016-12-23"):
    """Return the monthly series, the quarterly ones and the blocks of the published model."""
    spec = (
        pd.read_excel(folder / "Spec_US_example.xls", engine="calamine")
        .query("Model == 1")
        .set_index("SeriesID")
    )
    levels = pd.read_excel(folder / f"{vintage}.xls", engine="calamine", index_col=0).to_period("M")
    rules = {
        "lin": lambda x: x,
        "chg": lambda x: x.diff(),
        "pch": lambda x: 100 * (x / x.shift() - 1),
        "pca": lambda x: 100 * ((x / x.shift(3)) ** 4 - 1),
    }
    data = pd.DataFrame(
        {x: rules[how](levels[x]) for x, how in spec["Transformation"].items()}
    ).iloc[3:]
    slow = data[spec.index[spec["Frequency"] == "q"]].iloc[2::3]
    blocks = {x.split("-")[1]: list(spec.index[spec[x] == 1]) for x in spec.filter(like="Block")}
    return data.drop(columns=slow.columns), slow.set_axis(slow.index.asfreq("Q")), blocks


def statsmodels_vintages(fit, blocks, new, new_quarterly, end="2016-12"):
    """Statsmodels' results for an AR(1) fit's data and for a new vintage, at its parameters.

    Blank rows run to `end`: where a target lies after the data, its own impacts may not add up.
    """
    old, new = (x.reindex(pd.period_range(new.index[0], end)) for x in (fit.data, new))
    slow = old[new_quarterly.columns].iloc[2::3]
    slow = slow.set_axis(slow.index.asfreq("Q"))
    model = statsmodels_model(old[new.columns], slow, idiosyncratic="ar1", blocks=blocks)
    before = model.smooth(statsmodels_parameters(model, fit)[0])
    after = before.apply(
        new, endog_quarterly=new_quarterly.reindex(slow.index), retain_standardization=True
    )
    return before, after
