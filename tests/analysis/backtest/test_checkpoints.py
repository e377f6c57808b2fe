import pandas as pd

from bayesdfm.analysis.backtest.checkpoints import resumable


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
