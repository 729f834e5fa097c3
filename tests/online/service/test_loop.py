"""Crashes at every point of an interval, with no socket and no real time."""

from functools import partial
from itertools import count

import numpy as np
import pytest

from online.operator.methods import plugged
from online.protocol.clock import on_virtual_clock
from online.protocol.codec import unpack
from online.protocol.messages import (
    FLAT,
    Acks,
    Commits,
    Offer,
    Posting,
    Replies,
    Requests,
    StationReport,
    Verdict,
    Verify,
)
from online.service.clock_bridge import PollResult
from online.service.journal import Journal, Step
from online.service.loop import RealTimeLoop
from scenarios.deployment import build_operator
from scenarios.reading.load import load_operator
from sim.live.replay import play
from tests import small
from tests.online.service.rig import town

FULL = np.array([2, 3])
ASKED_S = np.array([0.0, 0.0, 0.0, 100.0, 100.0, 100.0, 100.0])
TRAVEL = np.array(
    [[0.01, 0.07], [0.02, 0.06], [0.03, 0.05], [0.05, 0.03], [0.06, 0.02], [0.01, 0.07], [0.04, 0.05]]
)


class Crash(BaseException):
    pass


class Town:
    """An `Outside` in which seven EVs want five batteries. It outlives the coordinator."""

    def __init__(self, crash_at=None, quick_polls=False):
        self.now_s, self.touches, self.crash_at, self.quick_polls = 0.0, 0, crash_at, quick_polls
        self.postings = []
        self.promised, self.inbox = set(), []
        self.acks, self.heard, self.arrived, self.utility_up = True, np.ones(2, bool), [], True

    def touch(self, until_s=0.0):
        self.touches += 1
        if self.touches == self.crash_at:
            self.inbox = []
            raise Crash
        self.now_s = round(max(self.now_s + 0.013, until_s), 3)
        return self.now_s

    wait = touch

    def listen(self, until_s):
        news = any(isinstance(message, Replies) for message in self.inbox)
        return self.touch(0.0 if news else ASKED_S[self.now_s < ASKED_S].min(initial=until_s))

    def poll(self, opened_s, until_s):
        self.touch(0.0 if self.quick_polls else until_s)
        request, station = np.array(self.arrived, np.int64).reshape(-1, 2).T
        report = StationReport(FULL * self.heard, self.heard.copy(), request, (np.zeros(0), np.zeros(0)))
        return PollResult(self.touches, self.heard.copy(), report, station)

    def send(self, message):
        now_s = self.touch()
        if isinstance(message, Posting):
            self.postings.append(message.number)
            return now_s
        request = message.request
        if isinstance(message, Commits):
            self.promised |= set(zip(request.tolist(), message.station.tolist(), message.expires_s, strict=True))
            self.inbox += [Acks(request, message.expires_s)] * self.acks
        else:
            total = TRAVEL[request] + message.price
            station = np.where(
                message.may_wait & (message.wait_price < total.min(axis=1)), -2, total.argmin(axis=1)
            )
            self.inbox.append(
                Replies(request, 0 * request + message.interval, 0 * request + message.round, station)
            )
        return now_s

    def drain(self, at_s):
        now_s, asking = self.touch(at_s), np.flatnonzero(at_s >= ASKED_S)
        asked_s = ASKED_S[asking]
        requests = Requests(
            asking, asked_s, asked_s + 7200, 0 * asking + FLAT, TRAVEL[asking].argmin(axis=1), 0.0 * asking
        )
        messages, self.inbox = [requests, *self.inbox], []
        return now_s, messages

    def ask(self, query, until_s):
        now_s = self.touch(0.0 if self.utility_up else until_s)
        answer = (
            Verdict(True, marginal=np.zeros(2)) if isinstance(query, Verify) else Offer(np.ones(2), np.zeros(2))
        )
        return (now_s, answer) if self.utility_up and now_s < until_s else None


class Fragile(Journal):
    """It can crash just before a write, and just after."""

    def __init__(self, outside):
        super().__init__(None)
        self.outside = outside

    def add_step(self, *step):
        self.outside.touch()
        super().add_step(*step)
        self.outside.touch()


@pytest.fixture(scope="module")
def operator():
    settings = {"scheduler.max_rounds": 2, "scheduler.hold_min": 20, "scheduler.method": "subgradient"}
    service, build = build_operator(load_operator(town(settings)), 1)
    return build, service.pace


def run(operator, outside, journal, intervals):
    async def main():
        await RealTimeLoop(*operator, outside, journal).run(lambda *_, is_answer: None, intervals)

    on_virtual_clock(main)
    return list(journal.commits())


def reservations(commits):
    decisions = [commit.decision for commit in commits]
    return [(i, j, d.expires_s) for d in decisions for i, j in zip(d.request, d.station, strict=True) if j >= 0]


def assert_replays(operator, journal):
    steps = [unpack(Step, step) for _, step in journal.steps()]
    with Journal(None) as again:
        assert on_virtual_clock(partial(play, steps, *operator, again, lambda _: None)) is None
        assert again.steps() == journal.steps()
        assert reservations(again.commits()) == reservations(journal.commits())
        assert reservations(again.answers()) == reservations(journal.answers())


def test_a_crash_at_any_point_loses_and_doubles_no_reservation_and_replays(operator):
    for crash_at in count(1):
        outside = Town(crash_at)
        with Fragile(outside) as journal:
            try:
                run(operator, outside, journal, 2)
                break
            except Crash:
                assert outside.promised <= set(reservations(journal.commits()))
            commits = run(operator, outside, journal, 2)
            held = reservations(commits)
            assert [commit.decision.interval for commit in commits] == [0, 1]
            assert outside.promised == set(held)
            assert len({request for request, _, _ in held}) == len(held) >= 3
            assert (np.bincount([station for _, station, _ in held], minlength=2) <= FULL).all()
            assert journal.state().postings[0].tolist() == commits[0].decision.price.tolist()

            if crash_at % 4 == 0:
                assert_replays(operator, journal)
    assert crash_at > 30


def test_a_crash_at_any_point_of_answering_at_once_loses_and_doubles_no_reservation_and_replays():
    settings = {"scheduler.answer": "at_once", "scheduler.method": "subgradient", "scheduler.max_rounds": 2}
    service, build = build_operator(load_operator(town(settings | {"time.interval_min": 2})), 1)
    operator = build, service.pace
    for crash_at in count(1):
        outside = Town(crash_at, quick_polls=True)
        with Fragile(outside) as journal:
            try:
                run(operator, outside, journal, 1)
                break
            except Crash:
                assert outside.promised <= set(reservations(journal.answers()))
            run(operator, outside, journal, 1)
            held = reservations(journal.answers())
            assert outside.promised == set(held)
            assert len({request for request, _, _ in held}) == len(held)
            assert np.bincount([station for _, station, _ in held]).tolist() == FULL.tolist()
            assert outside.postings == sorted(set(outside.postings))

            if crash_at % 8 == 0:
                assert_replays(operator, journal)
    assert crash_at > 30


def test_a_journal_of_the_interval_mode_goes_on_at_once_with_its_holds(operator):
    outside = Town()
    service, build = build_operator(load_operator(town({"scheduler.answer": "at_once"})), 1)
    with Journal(None) as journal:
        first = reservations(run(operator, outside, journal, 1))
        run((build, service.pace), outside, journal, 1)
        later = reservations(journal.answers())
    assert {request for request, _, _ in first} == {0, 1, 2}
    assert {request for request, _, _ in later} < {3, 4, 5, 6}
    assert np.bincount([station for _, station, _ in first + later]).tolist() == FULL.tolist()


class Brittle:
    async def schedule(self, session):
        station = np.full(len(session.batch.priority), -1)
        station[0] = session.batch.first_choice[0]
        await session.propose(station)
        return 1 / 0


@pytest.mark.parametrize("answer", ["interval", "at_once"])
def test_a_method_that_raises_has_its_last_accepted_proposal_committed(answer):
    with plugged({"mine:Brittle": Brittle}), Journal(None) as journal:
        source = town({"scheduler.method": "mine:Brittle", "scheduler.answer": answer, "time.interval_min": 1})
        service, build = build_operator(load_operator(source), 1)
        commits = run((build, service.pace), Town(), journal, 2) + list(journal.answers())
    assert [commit.decision.interval for commit in commits[:2]] == [0, 1]
    assert [(request, station) for request, station, _ in reservations(commits)][:2] == [(0, 0), (1, 0)]
    assert "the method raised ZeroDivisionError: division by zero" in {c.decision.refusal for c in commits}


def test_a_restarted_coordinator_starts_from_the_last_prices(operator):
    outside, opening_prices = Town(), []
    with Journal(None) as journal:
        (first,) = run(operator, outside, journal, 1)
        send = outside.send
        outside.send = lambda m: opening_prices.append(getattr(m, "price", None)) or send(m)
        run(operator, outside, journal, 2)
    offered = next(price for price in opening_prices if price is not None)
    is_open = np.isfinite(offered)
    assert first.decision.price[is_open].any()
    assert offered[is_open].tolist() == first.decision.price[is_open].tolist()


def test_with_the_utility_down_it_commits_nobody_with_time_to_spare(operator):
    outside = Town()
    outside.utility_up = False
    with Journal(None) as journal:
        (commit,) = run(operator, outside, journal, 1)
    assert commit.decision.timed_out
    assert not outside.promised
    assert commit.decision.deadline_s - commit.opened_s == pytest.approx(600)
    assert commit.decision.committed_s == pytest.approx(450, abs=0.1)


@pytest.mark.parametrize(("back_at_s", "decided"), [(550, [0, 1]), (650, [1]), (1600, [])])
def test_an_interval_is_opened_late_only_while_half_its_deadline_is_left(operator, back_at_s, decided):
    outside = Town()
    outside.now_s = back_at_s
    with Journal(None) as journal:
        decisions = [commit.decision for commit in run(operator, outside, journal, 2)]
    assert [decision.interval for decision in decisions] == decided
    assert all(decision.deadline_s <= 900 * (decision.interval + 1) for decision in decisions)


def test_a_station_closes_only_its_own_reservations(operator):
    outside = Town()
    with Journal(None) as journal:
        (own, station, _), (other, elsewhere, _), *_ = reservations(run(operator, outside, journal, 1))
        outside.arrived = [(own, station), (other, 1 - elsewhere), (99, 0)]
        assert run(operator, outside, journal, 2)[1].opening.report.arrived.tolist() == [own]


@pytest.mark.parametrize("heard", [True, False])
def test_an_unacknowledged_commit_is_made_anew_only_if_its_station_says_that_nobody_came(operator, heard):
    outside = Town()
    outside.acks = False
    with Journal(None) as journal:
        first = {request for request, _, _ in reservations(run(operator, outside, journal, 1))}
        outside.heard[:] = heard
        opening = run(operator, outside, journal, 3)[2].opening
    assert first == set(opening.released) == {0, 1, 2}
    assert first & set(opening.rows["request"]) == (first if heard else set())


def test_a_replay_under_other_rules_says_where_it_left_the_tape(operator):
    settings = {"scheduler.max_rounds": 1, "scheduler.method": "subgradient"}
    service, build = build_operator(load_operator(town(settings)), 1)
    with Journal(None) as journal, Journal(None) as again:
        run(operator, Town(), journal, 1)
        steps = [unpack(Step, step) for _, step in journal.steps()]
        interval, how = on_virtual_clock(partial(play, steps, build, service.pace, again, lambda _: None))
    assert interval == 0
    assert "but the record has Balance" in how


def test_a_simulation_shows_the_exception_of_a_method(tmp_path):
    with plugged({"mine:Brittle": Brittle}), pytest.raises(ZeroDivisionError):
        small.run(tmp_path, [(0, 1, 0, 0.5)], scheduler__method="mine:Brittle")
