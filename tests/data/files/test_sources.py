"""Open files, addresses, packed and binary files, and the limits of size."""

import gzip
import http.server
import io
import threading
import time
import zipfile

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm import limits

FRED = b"sasdate,a,b\nTransform:,1,2\n11/1/2019,1.5,1\n12/1/2019,2.5,3\n1/1/2020,3,7\n"
LEVELS = pd.DataFrame(
    {"a": [1.5, 2.5, 3], "b": [1.0, 3, 7]}, pd.period_range("2019-11", periods=3, freq="M")
)


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.partition("?")[0]
        self.send_response({"/absent": 404, "/moved": 302}.get(name, 200))
        self.send_header("Location", "/current.csv")
        if name == "/cut":
            self.send_header("Content-Length", "500")
        self.end_headers()
        try:
            for _ in range({"/trickle": 40, "/great": 50}.get(name, 1)):
                self.wfile.write(b"<!DOCTYPE html><p>Sign in" if name == "/page" else FRED)
                time.sleep(0.05 * (name == "/trickle"))
        except OSError:  # the reader has given up
            pass

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def server():
    with (
        http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


@pytest.mark.parametrize("name", ["/current.csv", "/moved", "/current.csv?year=2020"])
def test_an_address(server, name):
    pd.testing.assert_frame_equal(bd.read_fred(server + name, transform=False), LEVELS)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("/absent?key=private", r"/absent': the server answered 404"),
        ("/trickle", "longer than timeout=0.5"),
        ("/cut", "cut short"),
        ("/page", "a web page"),
        ("/great", "over the limit"),
    ],
)
def test_failed_downloads_say_why(server, monkeypatch, name, message):
    monkeypatch.setattr(limits, "MOST_FILE_BYTES", 3000)
    with pytest.raises(bd.DataError, match=message):
        bd.read_panel(server + name, timeout=0.5 if name == "/trickle" else 30)


def test_commands_take_an_address(server, capsys):
    from bayesdfm.cli.main import main

    with pytest.raises(SystemExit, match="0"):
        main(["check", f"{server}/current.csv"])
    assert "2019-12 2020-01" in capsys.readouterr().out


def zipped(**members):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def test_open_and_packed_files():
    packed = gzip.compress(FRED), zipped(**{"table.csv": FRED, "table_MetaData.csv": "notes"})
    for file in (io.StringIO(FRED.decode()), *map(io.BytesIO, (FRED, *packed))):
        pd.testing.assert_frame_equal(bd.read_panel(file), LEVELS)
        assert not file.closed


@pytest.mark.parametrize("writer", ["to_stata", "to_parquet"])
def test_stata_and_parquet(tmp_path, writer):
    table = LEVELS.to_timestamp().rename_axis("date")
    for frame in (table, table.reset_index().melt("date").set_index("date")):
        getattr(frame, writer)(tmp_path / "data")
        pd.testing.assert_frame_equal(bd.read_panel(tmp_path / "data"), LEVELS, check_names=False)


def test_too_many_cells_are_refused_before_any_is_made(monkeypatch):
    monkeypatch.setattr(limits, "MOST_CELLS", 12)
    monkeypatch.setattr("bayesdfm.data.files.text._split", None)
    with pytest.raises(bd.DataError, match="15 cells, over the limit"):
        bd.read_panel(io.BytesIO(FRED))


@pytest.mark.parametrize("cell", ["CQ1048576", "XFD70000"])
def test_a_far_cell_is_named(tmp_path, cell):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for row in [["date", "a"], ["2020-01", 1], ["2020-02", 2], ["2020-03", 3]]:
        book.active.append(row)
    book.active[cell] = "x"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(bd.DataError, match=f"stray cell at {cell}"):
        bd.read_panel(tmp_path / "far.xlsx")


def test_the_official_file_equals_pandas(reference_data):
    path = reference_data / "fred/2026-03-MD.csv"
    theirs = pd.read_csv(path, index_col=0, skiprows=[1], float_precision="round_trip")
    np.testing.assert_array_equal(bd.read_fred(path, transform=False), theirs.dropna(how="all"))
