"""`fetch`, with the real pip, on a wheel that is made here. Nothing leaves this machine."""

import hashlib
import os
import shutil
import socket
import sys
import zipfile
from pathlib import Path

import pytest

from scenarios import bundled

DATA = b"time\n0\n"


@pytest.fixture(autouse=True)
def shelf(tmp_path, monkeypatch):
    """The only place where pip looks."""
    for name in [
        name for name in os.environ if name.upper().startswith("PIP_") or name.upper().endswith("_PROXY")
    ]:
        monkeypatch.delenv(name)
    (shelf := tmp_path / "shelf").mkdir()
    with zipfile.ZipFile(shelf / "trips-1.0-py3-none-any.whl", "w") as wheel:
        wheel.writestr("trips/t.csv", DATA)
        wheel.writestr("trips-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: trips\nVersion: 1.0\n")
        wheel.writestr(
            "trips-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
        )
    settings = {"PIP_CONFIG_FILE": os.devnull, "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": shelf}
    for name, value in (settings | {"GRIDSWAP_DATA": tmp_path / "data"}).items():
        monkeypatch.setenv(name, str(value))
    download = bundled.Download("trips==1.0", "trips/t.csv", hashlib.sha256(DATA).hexdigest())
    monkeypatch.setitem(bundled.DOWNLOADS, "t.csv", download)
    return shelf


@pytest.mark.slow
def test_an_environment_with_no_pip_borrows_one_and_keeps_only_the_file(monkeypatch):
    monkeypatch.setattr(bundled, "find_spec", lambda _: None)
    monkeypatch.setattr(shutil, "which", lambda _: None)
    path = bundled.fetch("t.csv")
    assert (path.read_bytes(), list(path.parent.iterdir())) == (DATA, [path])


def test_with_no_pip_to_borrow_the_advice_works(monkeypatch):
    monkeypatch.setattr(bundled, "find_spec", lambda _: None)
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    monkeypatch.setenv("PATH", "")
    with pytest.raises(OSError, match="Install pip") as failed:
        bundled.fetch("t.csv")
    folder = str(failed.value).rpartition("copy the file to ")[2]
    (Path(folder) / "t.csv").write_bytes(DATA)
    assert bundled.fetch("t.csv") == bundled.downloaded("t.csv")


@pytest.mark.slow
def test_offline_it_names_the_network_and_not_a_missing_version(monkeypatch):
    monkeypatch.delenv("PIP_NO_INDEX")
    monkeypatch.delenv("PIP_FIND_LINKS")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(OSError, match=r"pip cannot reach its package index .* Check the network"):
            bundled.fetch("t.csv")


@pytest.mark.slow
def test_an_index_that_lacks_the_wheel_is_quoted(shelf):
    next(shelf.iterdir()).unlink()
    with pytest.raises(OSError, match=r"pip says: No matching distribution found for trips==1\.0"):
        bundled.fetch("t.csv")
