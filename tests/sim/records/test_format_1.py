"""A run recorded in format 1 must open whole in every later release.

format-1/ is `gridswap run inputs/scenario.toml` of a made-up town, less its report. Never record it again: a new
format gets a folder of its own. Nothing here depends on what today's methods would decide.
"""

import json
import shutil
from pathlib import Path

import pytest

from sim.audit import audit
from sim.records.log import LogReader
from sim.records.tables import write_tables
from sim.replay import replay
from sim.report import write_report
from tests import small

RECORD = Path(__file__).with_name("format-1")


@pytest.fixture
def record(tmp_path):
    return shutil.copytree(RECORD, tmp_path / "record")


def test_the_tables_are_rebuilt_from_the_log_byte_for_byte(tmp_path):
    shutil.copy(RECORD / "events.jsonl", tmp_path)
    summary = write_tables(tmp_path)
    for name in (*small.TABLES, "skipped.csv"):
        assert (tmp_path / name).read_bytes() == (RECORD / name).read_bytes(), name
    assert summary.items() >= json.loads((RECORD / "summary.json").read_text()).items()


def test_it_has_every_kind_of_event():
    kinds = {event["event"] for event in LogReader(RECORD)}
    assert kinds == {"start", "requests", "decision", "messages", "outcomes", "interval", "idle", "end"}


def test_it_passes_the_audit(record):
    assert [str(violation) for violation in audit(record).violations] == []


def test_it_has_a_report(record):
    assert "Hafen" in write_report(record).read_text(encoding="utf-8")


@pytest.mark.parametrize("settings", [{}, {"scheduler.method": "nearest"}], ids=["exact", "what-if"])
def test_it_replays_its_requests(record, tmp_path, settings):
    """An exact replay may leave the record once a method has changed, but it still finishes."""
    done = replay(record, tmp_path / "again", settings)
    assert done.summary["served"] > 0
    for name in ("request", "time", "ev"):
        assert small.column(tmp_path / "again", "requests", name) == small.column(RECORD, "requests", name)
    assert audit(tmp_path / "again").clean
