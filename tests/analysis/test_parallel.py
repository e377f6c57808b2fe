import threading
import warnings

import joblib
import pytest
from threadpoolctl import threadpool_info

import bayesdfm as bd
from bayesdfm.analysis.parallel import in_parallel
from bayesdfm.errors import quietly, warn


def test_jobs_on_threads_leave_warnings_and_blas_as_they_were():
    entered, left = threading.Event(), threading.Event()

    def job(first):
        """The first to enter is the first to leave, which undoes nested settings wrongly."""
        assert first or entered.wait(10)
        with quietly(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            (entered if first else left).set()
            warn("hidden", bd.FitWarning)
            assert (left if first else done).wait(10)
        done.set()

    done, threads = threading.Event(), threadpool_info()
    with pytest.warns(bd.FitWarning) as caught, joblib.parallel_config("threading"):  # noqa: PT031
        list(in_parallel(job, [(True,), (False,)], 2, False))
        warn("shown", bd.FitWarning)
    assert [str(x.message) for x in caught] == ["shown"]
    assert threadpool_info() == threads


def test_quiet_on_one_thread_hides_nothing_on_another():
    other = threading.Thread(target=warn, args=("shown", bd.DataWarning))
    with pytest.warns(bd.DataWarning, match="shown"), quietly():  # noqa: PT031
        other.start()
        other.join()
