"""The filter of a factor model whose shocks have unknown scales: fat tails and volatility.

The model is that of `statespace.system`, in which each shock is a standard normal times a scale:

    factor k's shock    u[t, k] = exp(levels[1 + k, S[t, 1 + k]]) * normal / sqrt(w[t, k])
    series i's shock    v[t, i] = exp(levels[0, S[t, 0]] + h[t, i] / 2) * normal / sqrt(w[t, i])

    S[t, g]             independent Markov chains on K levels (`paths`)
    w                   one, or with fat tails a chi-square over its five degrees of freedom
    h[t + 1, i]         = memory * h[t, i] + gains[i] * bounded(precision * squared error - 1)

Given the scales, a period is a Kalman update (`update`, or `by_rows`). Given the shocks' expected
squares, the chains' probabilities follow by Bayes' rule (`scales`). `period` takes turns at the
two, which is variational Bayes, and bounds the period's log density from below. `filter` runs
through the periods, and `gradient` back. `sums` adds quarterly series, and `model` has the working
memory.
"""
