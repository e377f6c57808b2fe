"""Principal components, and the one treatment of gaps for estimators without a likelihood.

`probabilistic` fits a factor model to the observed cells, and `completion` gives each gap its mean
and covariance under that model. `extraction` takes components from both, and `counting` chooses
their number. `stand_in` serves estimators that work from autocovariances.
"""
