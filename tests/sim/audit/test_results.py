"""The auditor works out the waits for itself, so it finds each figure that has been changed."""

import csv
import json
import shutil

import pytest

from sim.audit import audit
from sim.records.summary import TIME_FIELDS
from sim.records.waits import Wait, WaitMeans
from tests import small

COLUMNS = {
    "requests": ("arrived_at", *Wait._fields),
    "intervals": WaitMeans.COLUMNS,
    "stations": WaitMeans.COLUMNS,
}


@pytest.fixture(scope="module", params=["interval", "at_once"])
def recorded(request, tmp_path_factory):
    settings = {**small.ROUGH, "scheduler__answer": request.param, "fleet__time_cost_per_h": 15}
    return small.run(tmp_path_factory.mktemp("town"), **settings)


def findings(folder):
    return "\n".join(text for text in map(str, audit(folder).violations) if text.startswith("records"))


def test_a_rough_run_with_queues_agrees_with_its_tables(recorded):
    assert small.summary(recorded)["mean_queue_min"] > 0
    assert findings(recorded) == ""


def test_each_changed_figure_of_the_summary_is_found(recorded, tmp_path):
    folder, summary = shutil.copytree(recorded, tmp_path / "run"), small.summary(recorded)
    for name in TIME_FIELDS:
        (folder / "summary.json").write_text(json.dumps(summary | {name: 12345.0}))
        assert f"summary.json: {name} is" in findings(folder)


@pytest.mark.parametrize("table", COLUMNS)
def test_each_changed_wait_column_is_found(recorded, tmp_path, table):
    folder = shutil.copytree(recorded, tmp_path / "run")
    for name in COLUMNS[table]:
        rows = small.rows(recorded, table)
        next(row for row in rows if row[COLUMNS[table][-1]])[name] = "12345"
        with (folder / f"{table}.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        assert f"{name} is '12345'" in findings(folder)
