"""The quick mode of the fault tester. `python -m tests.faults` is the long one."""

from dataclasses import replace

import numpy as np
import pytest

from online.operator import ledger
from online.operator.charging.billing import Billing
from online.operator.coordinator import Coordinator
from online.operator.ledger import CLOSED, Ledger
from online.operator.methods.dual.certificate import Gap
from online.utility.unbalanced.model import UnbalancedGrid
from sim import runs
from sim.world import channel
from tests.faults.draw import FIRST_BILLED_SEED, FIRST_OPENDSS_SEED, FIRST_ROAD_SEED, METHODS, draw
from tests.faults.trial import trial


# In the last two, a warm start leaves prices a hundred trips apart, and they must come back within 12 rounds.
@pytest.mark.parametrize("seed", [*range(12), 497, 536])
def test_a_seed_is_safe_and_then_makes_progress(seed, tmp_path):
    assert trial(seed, tmp_path).faults == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12, 100))
def test_more_seeds(seed, tmp_path):
    assert trial(seed, tmp_path).faults == []


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 50))])
def test_a_seed_that_answers_at_once(seed, tmp_path):
    assert trial(seed, tmp_path, "at_once").faults == []


def is_a_business(seed):
    document = draw(seed).document
    return "tariff" in document or "grid" not in document or "connection_kw" in str(document["stations"])


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["interval", "at_once"])
@pytest.mark.parametrize("seed", [*filter(is_a_business, range(FIRST_BILLED_SEED, FIRST_BILLED_SEED + 50))])
def test_a_seed_with_a_tariff_connections_or_no_grid(seed, mode, tmp_path):
    assert trial(seed, tmp_path, mode).faults == []


def test_only_later_seeds_draw_those():
    assert not any(map(is_a_business, range(FIRST_BILLED_SEED - 30, FIRST_BILLED_SEED)))
    assert 30 <= sum(map(is_a_business, range(FIRST_BILLED_SEED, FIRST_BILLED_SEED + 100))) <= 50


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["interval", "at_once"])
@pytest.mark.parametrize("seed", range(FIRST_OPENDSS_SEED, FIRST_OPENDSS_SEED + 20))
def test_a_seed_that_may_have_an_opendss_feeder(seed, mode, tmp_path):
    assert trial(seed, tmp_path, mode).faults == []


def test_opendss_feeders_begin_at_their_first_seed():
    scripts = [isinstance(draw(FIRST_OPENDSS_SEED + n).feeder, str) for n in range(-20, 20)]
    assert not any(scripts[:20])
    assert sum(scripts) >= 10


@pytest.mark.slow
def test_an_opendss_model_that_wastes_room_is_safe_but_is_caught(tmp_path, monkeypatch):
    verify = UnbalancedGrid.verify
    monkeypatch.setattr(UnbalancedGrid, "verify", lambda grid, step, load_mw: verify(grid, step, 3 * load_mw))
    seeds = range(FIRST_OPENDSS_SEED + 4, FIRST_OPENDSS_SEED + 60)
    assert "with room at" in first_fault(tmp_path, "progress", seeds)


def test_the_seeds_draw_every_method_and_all_faults_at_once():
    drawn = [draw(seed) for seed in range(300)]
    assert draw(7) == drawn[7]
    assert {one.document["scheduler"]["method"] for one in drawn} == set(METHODS)
    assert {len(one.feeder["substations"]) for one in drawn} == {1, 2}
    keys = ("loss", "delay_ms", "duplicate", "late", "blackouts", "station_outages", "utility_outages")
    assert any(all(map({**one.document["network"], **one.document["faults"]}.get, keys)) for one in drawn)


def first_fault(folder, kind, seeds):
    faults = (fault for seed in seeds for fault in trial(seed, folder / str(seed)).faults)
    return next((fault for fault in faults if kind in fault), None)


def test_a_coordinator_that_forgets_waiting_requests_is_safe_but_is_caught(tmp_path, monkeypatch):
    commit = Coordinator.commit

    def forgetting(self, opening, decision):
        commit(self, opening, decision)
        self.ledger.rows["state"][self.ledger.pending(0)] = CLOSED

    monkeypatch.setattr(Coordinator, "commit", forgetting)
    assert "not pending" in first_fault(tmp_path, "progress", range(4, 30))


def test_commits_that_are_never_sent_are_caught(tmp_path, monkeypatch):
    unacknowledged = Ledger.unacknowledged
    monkeypatch.setattr(Ledger, "unacknowledged", lambda self, _now_s: unacknowledged(self, np.inf))
    assert "committed on healed links" in first_fault(tmp_path, "progress", range(4, 30))


@pytest.mark.slow
def test_a_certificate_that_is_too_low_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(Gap, "bound", property(lambda gap: 0.0 if gap.proven else None))
    assert "can be saved" in first_fault(tmp_path, "certificate", range(4, 600, 10))


@pytest.mark.slow
def test_a_certificate_that_leaves_out_the_peak_charge_is_caught(tmp_path, monkeypatch):
    run = runs.run

    def heedless(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(Billing, "charges_demand", False)
            return run(*arguments)

    monkeypatch.setattr(runs, "run", heedless)
    seeds = range(FIRST_BILLED_SEED, FIRST_BILLED_SEED + 300)
    charged = (seed for seed in seeds if "demand_per_kw" in draw(seed).document.get("tariff", ()))
    assert "can be saved" in first_fault(tmp_path, "certificate", charged)


@pytest.mark.slow
def test_an_operator_that_believes_backdated_requests_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "places_s", lambda asked_s, *_: asked_s)
    backdating = (seed for seed in range(600) if draw(seed).document["faults"].get("false_asked"))
    assert first_fault(tmp_path, "jumps the queue", backdating)


def test_unseeded_randomness_is_caught(tmp_path, monkeypatch):
    model, rng = channel.FaultyChannel.__call__, np.random.default_rng(0)

    def jittery(*arguments):
        delivery = model(*arguments)
        return replace(
            delivery, delay_ms=np.where(delivery.delay_ms < 0, -1, rng.integers(0, 900, len(delivery.delay_ms)))
        )

    monkeypatch.setattr(channel.FaultyChannel, "__call__", jittery)
    assert first_fault(tmp_path, "resume", range(2, 50, 10))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["interval", "at_once"])
@pytest.mark.parametrize("seed", [n for n in range(FIRST_ROAD_SEED, FIRST_ROAD_SEED + 30) if draw(n).roads])
def test_a_seed_on_roads(seed, mode, tmp_path):
    assert trial(seed, tmp_path, mode).faults == []


def test_only_the_latest_seeds_draw_roads():
    assert not any(draw(seed).roads for seed in range(FIRST_ROAD_SEED - 20, FIRST_ROAD_SEED))
    assert any(draw(seed).roads for seed in range(FIRST_ROAD_SEED, FIRST_ROAD_SEED + 5))
