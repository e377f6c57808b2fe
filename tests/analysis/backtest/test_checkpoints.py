import dataclasses
import subprocess
import sys
from collections import namedtuple

import pandas as pd

from bayesdfm.analysis.backtest.checkpoints import resumable
from bayesdfm.analysis.backtest.fingerprints import Fingerprints


def total(table, k):
    return [{"total": float(table.sum().iloc[0] * k)}]


def test_jobs_that_share_a_table_hash_it_once_and_notice_a_change(tmp_path, monkeypatch):
    table, hashed, real = pd.DataFrame({"x": [1.0, 2.0]}), [], pd.util.hash_pandas_object
    monkeypatch.setattr(pd.util, "hash_pandas_object", lambda x: hashed.append(x) or real(x))
    jobs = [(table, k) for k in (1, 2, 3)]
    assert resumable(total, jobs, tmp_path, None, False)[2] == [{"total": 9}]
    assert len(hashed) == 1
    table.iloc[0, 0] = 2.0
    assert resumable(total, jobs, tmp_path, None, False)[2] == [{"total": 12}]


NOTEBOOK = """
import dataclasses, functools, os
import numpy as np
from bayesdfm.analysis.backtest.fingerprints import Fingerprints

cell = '''
WEIGHT = {weight}
def helper(x, k=2):
    return helper(x, k - 1) if k else np.mean([WEIGHT * y for y in x if y not in {{"a", "b", "c"}}])
def forecast(data):
    return helper(data) + {shift}
@dataclasses.dataclass
class Model:
    lags: int = 2
    def fit(self, data):
        return forecast(data)
'''
exec(compile("\\n" * (os.getpid() % 7) + cell, f"ipykernel_{{os.getpid()}}/1.py", "exec"))
print(*map(Fingerprints(), [forecast, functools.partial(forecast, 1), Model(), Model().fit]))
"""


def test_functions_of_a_notebook_have_the_same_hash_in_each_process_until_they_change():
    def hashes(weight, shift):
        program = NOTEBOOK.format(weight=weight, shift=shift)
        return subprocess.check_output([sys.executable, "-c", program], text=True).split()

    first = hashes(1, 0)
    assert hashes(1, 0) == first
    assert len({*first, *hashes(2, 0), *hashes(1, 1)}) == 12


def test_things_that_differ_only_slightly_have_different_hashes():
    @dataclasses.dataclass(slots=True)
    class Base:
        x: int

    @dataclasses.dataclass(slots=True)
    class Derived(Base):
        y: int = 0

    class Number(float):
        pass

    items = [
        Derived(1),
        Derived(2),
        Number(1),
        Number(2),
        pd.Series([1], name="a"),
        pd.Series([1], name="b"),
        namedtuple("N", "a b")(1, 2),
        namedtuple("N", "b a")(1, 2),
        pd.DataFrame({"a": [[1]]}),
        pd.DataFrame({"a": [[2]]}),
    ]
    assert len(set(map(Fingerprints(), items))) == len(items)
