"""Release 0.1.0's runs replay to their recorded figures, however much the methods have changed since."""

import json
import shutil
import sys

import pytest

from gridswap._cli import main
from online.errors import InputError
from online.operator.coordinator import Coordinator
from online.operator.decision import Reason
from sim.records.folder import stored_source
from sim.replay import replay
from sim.runs import resume
from tests.compatibility.test_stored import RUNS, STORED, TABLES, assert_same_figures


@pytest.mark.parametrize("name", RUNS)
def test_the_command_follows_the_record_and_says_so(name, tmp_path, monkeypatch, capsys):
    async def serve_nobody(self, opening):
        return self._serving_nobody(opening, Reason.deferred, 0.0 * opening.available)

    monkeypatch.setattr(Coordinator, "decide", serve_nobody)
    record = shutil.copytree(STORED / name, tmp_path / "record")
    monkeypatch.setattr(sys, "argv", ["gridswap", "replay", str(record), f"--out={tmp_path / 'again'}", "--json"])
    with pytest.raises(SystemExit) as ended:
        main()
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert (ended.value.code, result["divergence"], result["followed_from"][:8]) == (0, None, "interval")
    assert "gridswap 0.1.0 made this record" in printed.err
    assert "audit" not in printed.err
    assert result.items() >= json.loads((record / "summary.json").read_bytes()).items()
    for table in TABLES:
        assert_same_figures(tmp_path / "again" / table, record / table)


def test_a_run_keeps_the_default_hold_that_it_was_recorded_with(tmp_path):
    """`nearest` decides as it did in 0.1.0, whose default hold for this town was 30 minutes."""
    done = replay(shutil.copytree(STORED / "comparison/nearest", tmp_path / "record"), tmp_path / "again")
    assert (done.divergence, done.followed_from) == (None, None)
    assert stored_source(tmp_path / "again").config().scheduler.hold_min == 30


def test_so_do_its_what_if_and_its_resume_by_a_scenario_that_states_that_hold(tmp_path):
    record = shutil.copytree(STORED / "cut-run", tmp_path / "record")
    replay(record, tmp_path / "what-if", {"scheduler.method": "nearest"})
    assert stored_source(tmp_path / "what-if").config().scheduler.hold_min == 30
    with pytest.raises(InputError, match=r"another scheduler\.hold_min"):
        resume(record, stored_source(record).override({"scheduler.hold_min": 45}))
    assert resume(record, stored_source(record).override({"scheduler.hold_min": 30}))[0]["complete"]
