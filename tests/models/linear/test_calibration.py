"""Reduced forms of benchmarks/calibration.py."""

import pytest

from benchmarks import calibration


@pytest.mark.slow
def test_ranks_of_the_truth_are_uniform():
    ranks = calibration.ranks(replications=15, n_jobs=1)
    assert ((ranks >= 5) & (ranks < 95)).mean() == pytest.approx(0.9, abs=0.06)
    assert ((ranks >= 25) & (ranks < 75)).mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_intervals_cover_the_common_component():
    assert 0.87 < calibration.coverage(replications=8, n_jobs=1)["covered"] < 0.93
