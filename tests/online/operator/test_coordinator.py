"""The coordinator and its negotiation, against scripted EVs and a utility that carries five batteries in all."""

from types import SimpleNamespace

import numpy as np
import pytest
import trio

from online.convex.outcome import SolverFailure
from online.operator.charging.immediate import Immediate
from online.operator.coordinator import Coordinator, Snapshot
from online.operator.decision import Reason
from online.operator.methods.nearest import Nearest
from online.operator.policy import Policy
from online.operator.retry import RetryingAsk
from online.operator.session import Schedule
from online.protocol.clock import now_s
from online.protocol.codec import pack, unpack
from online.protocol.messages import (
    FLAT,
    NONE,
    Acks,
    Commits,
    Posting,
    Replies,
    Requests,
    StationReport,
    Verdict,
    Verify,
)


class Rig:
    """Two stations of four batteries, 1 km apart. Requests 10, 11 and so on make these first choices."""

    def __init__(self, schedule, first_choice=(0, 0, 1), gives_up_s=3600.0, method=None):
        n = len(first_choice)
        times = np.zeros(n), np.resize(gives_up_s, n)
        self.inbox = [Requests(10 + np.arange(n), *times, np.full(n, FLAT), np.array(first_choice), np.zeros(n))]
        self.sent, self.utility_is_down = [], False
        policy = Policy(1 - np.eye(2), cost_per_km=1.0, max_rounds=4, deadline_s=20.0, hold_s=600.0)
        charging = Immediate(np.array([4, 4]), np.array([4, 4]), 1.0)
        self.coordinator = Coordinator(
            policy, method or SimpleNamespace(schedule=schedule), charging, self, self.ask
        )

    def send(self, message):
        self.sent.append((now_s(), message))

    def drain(self):
        arrived, self.inbox = self.inbox, []
        return arrived

    def reply(self, *rows):
        """Each is (request, interval, round, station)."""
        self.inbox.append(Replies(*np.array(rows).T))

    async def ask(self, query):
        if self.utility_is_down:
            await trio.sleep_forever()
        return Verdict(True, marginal=np.zeros(2)) if query.load.sum() <= 5 else Verdict(False)

    async def interval(self, number=0):
        report = StationReport(np.array([4, 4]), np.ones(2, bool), np.zeros(0, np.int64), ())
        opening = self.coordinator.open(number, 900.0 * number, report)
        decision = await self.coordinator.decide(opening)
        self.coordinator.commit(opening, decision)
        return decision


def fixed(station, **more):
    async def schedule(_session):
        return Schedule(np.array(station), **more)

    return schedule


def reasons(decision):
    return [Reason(why).name for why in decision.reason]


async def test_bad_replies_are_counted_and_ignored_and_late_ones_are_used(autojump_clock):
    heard = []

    async def schedule(session):
        rig.reply((11, 3, 1, 1), (11, 3, 1, 0), (10, 2, 1, 1), (99, 3, 1, 1), (12, 3, 2, 0), (12, 3, 1, 2))
        heard.append(await session.broadcast(np.zeros(2)))
        rig.reply((12, 3, 2, 0), (10, 3, 1, 0), (11, 3, 1, 0))
        heard.append(await session.broadcast(np.zeros(2)))
        return Schedule(np.array([0, 1, 0]))

    rig = Rig(schedule)
    decision = await rig.interval(3)
    assert [np.transpose([one.ev, one.round, one.station]).tolist() for one in heard] == [
        [[1, 1, 1]],
        [[0, 1, 0], [2, 2, 0]],
    ]
    assert +rig.coordinator.ledger.ignored == {"duplicate": 2, "stale": 1, "unknown": 1, "malformed": 2}
    assert (decision.station.tolist(), decision.late, decision.committed_s) == ([0, 1, 0], 1, 1.0)


@pytest.mark.parametrize(
    ("station", "refusal"),
    [
        ([0, 0, 0, 0, 0, -1, -1], "overbooks"),
        ([1, -1, -1, -1, -1, -1, -1], "never named"),
        ([0, 0, 0, 0, -1, 1, 1], "feeder cannot carry"),
        ([0, 0], "one station number for each"),
        ([2, -1, -1, -1, -1, -1, -1], "one station number for each"),
        ([0.0, -1, -1, -1, -1, -1, -1], "one station number for each"),
        (None, "one station number for each"),
    ],
)
async def test_a_bad_schedule_is_refused_whole_and_its_requests_carry_over(autojump_clock, station, refusal):
    rig = Rig(fixed(station, gap_bound=0.0, price=np.ones(2)), (0, 0, 0, 0, 0, 1, 1))
    decision = await rig.interval()
    assert refusal in decision.refusal
    assert (set(reasons(decision)), decision.load_mw.tolist(), decision.gap_bound) == ({"refused"}, [0, 0], None)
    assert (len(rig.coordinator.ledger.pending(0)), rig.sent) == (7, [])


@pytest.mark.parametrize(("price", "posted"), [([1, 2], True), ([1, np.inf], False), ([1, 2, 3], False)])
async def test_only_a_finite_price_for_each_station_is_posted(autojump_clock, price, posted):
    rig = Rig(fixed([0, 0, 1], price=np.array(price)))
    await rig.interval()
    assert [type(message) for _, message in rig.sent] == [Posting] * posted


@pytest.mark.parametrize(("gives_up_s", "deadline_s"), [(3600.0, 20), ([3600.0, 9.0, 3600.0], 20), (9.0, 9)])
async def test_the_deadline_commits_the_last_accepted_proposal(autojump_clock, gives_up_s, deadline_s):
    """One EV that is about to give up does not shorten it. There is no point in outlasting them all."""

    async def schedule(session):
        proposal = np.array([0, NONE, NONE])
        await session.propose(proposal)
        proposal[:] = 1
        await session.propose(proposal)
        await trio.sleep_forever()

    decision = await Rig(schedule, gives_up_s=gives_up_s).interval()
    assert (decision.station.tolist(), decision.timed_out) == ([0, NONE, NONE], True)
    assert (decision.committed_s, decision.load_mw.tolist(), decision.verified) == (deadline_s, [1, 0], True)


async def test_an_ev_that_gives_up_during_the_negotiation_is_not_committed(autojump_clock):
    async def schedule(_session):
        await trio.sleep(10)
        return Schedule(np.array([0, 0, 1]), gap_bound=0.0)

    decision = await Rig(schedule, gives_up_s=[3600.0, 9.0, 3600.0]).interval()
    assert (reasons(decision), decision.gap_bound) == (["committed", "deferred", "committed"], None)


async def test_a_margin_counts_only_up_to_the_one_that_was_posted(autojump_clock):
    async def schedule(session):
        margins.append(session.batch.margin.tolist())
        return Schedule(np.full(len(session.batch.margin), NONE), price=np.array([0, next(prices)]))

    rig, margins, prices = Rig(schedule, (0,)), [], iter([0.0, 0.25, 0.25])
    await rig.interval(0), await rig.interval(1)
    assert rig.sent[-1][1].margin == 0.75
    posting, margin, zero = np.array([1, 1, 0, FLAT, 7]), np.array([0.75, 5, 0.75, 0.75, 0.75]), np.zeros(5)
    rig.inbox.append(Requests(20 + np.arange(5), zero, zero + 3600, posting, 0 * posting, margin))
    await rig.interval(2)
    assert (margins[-1][1:], rig.coordinator.ledger.ignored["margin"]) == ([0.75, 0, 0, 0, 0], 4)


async def test_a_utility_that_goes_down_leaves_only_what_it_had_verified(autojump_clock):
    async def schedule(session):
        await session.propose(np.array([0, NONE, NONE]))
        rig.utility_is_down = True
        return Schedule(np.array([0, 0, 1]))

    rig = Rig(schedule)
    first, second = await rig.interval(0), await rig.interval(1)
    assert reasons(first) == ["committed", "utility_unreachable", "utility_unreachable"]
    assert (reasons(second), second.verified, second.committed_s) == (["utility_unreachable"] * 2, False, 40)
    assert first.load_mw.tolist() == second.load_mw.tolist() == [1, 0]


async def test_the_reason_is_no_stock_only_for_an_ev_that_has_shown_that_it_reaches_none(autojump_clock):
    async def schedule(session):
        rig.reply((14, 0, 1, NONE))
        await session.broadcast(np.array([np.inf, 0]), to=np.array([4, 5]))
        rig.reply((16, 0, 2, 0), (17, 0, 2, 0))
        await session.broadcast(np.array([0.9, 0]), to=np.array([6, 7]))
        rig.reply((17, 0, 3, 0))
        await session.broadcast(np.array([1.1, 0]), to=np.array([7]))  # dearer than the whole detour
        return Schedule(np.array([0] * 4 + [NONE] * 4))

    rig = Rig(schedule, [0] * 8 + [NONE])
    assert reasons(await rig.interval())[4:] == ["no_stock", "no_reply", "deferred", "no_stock", "out_of_range"]


async def test_a_method_cannot_broadcast_beyond_max_rounds(autojump_clock):
    async def schedule(session):
        while True:
            await session.broadcast(np.zeros(2))

    rig = Rig(schedule)
    with pytest.raises(RuntimeError, match="max_rounds"):
        await rig.interval()
    assert len(rig.sent) == 4


async def test_a_commit_is_sent_again_until_it_is_acknowledged_or_expires(autojump_clock):
    rig = Rig(fixed([0, 0, 1]))
    await rig.interval()
    rig.inbox.append(Acks(np.array([10, 12]), np.array([600.0, 600.0])))
    await rig.coordinator.confirm(900)
    assert all(isinstance(message, Commits) for _, message in rig.sent)
    assert [message.request.tolist() for _, message in rig.sent[:3]] == [[10, 11, 12], [11], [11]]
    times_s = [time_s for time_s, _ in rig.sent]
    assert (np.diff(times_s).min(), np.diff(times_s).max()) == (0.5, 30)
    assert 570 <= times_s[-1] < 600


async def test_a_slow_utility_is_given_ever_longer(autojump_clock):
    asked_s = []

    async def slow(_query):
        asked_s.append(now_s())
        await trio.sleep(12)
        return Verdict(True)

    assert (await RetryingAsk(slow)(Verify(0, np.zeros(2)))).feasible
    assert asked_s == pytest.approx([0, 5, 15], abs=0.003)


async def test_a_failed_solve_commits_the_last_accepted_proposal_and_is_the_reason_for_the_rest(autojump_clock):
    async def schedule(session):
        assert await session.propose(np.array([0, NONE, NONE]))
        assert not await session.propose(np.array([1, 1, 1]))
        raise SolverFailure("it diverged")

    decision = await Rig(schedule).interval()
    assert reasons(decision) == ["committed", "solver_failed", "solver_failed"]
    assert (decision.failure, decision.refusal, decision.gap_bound) == ("it diverged", None, None)


async def test_a_proposal_that_was_refused_before_the_deadline_is_not_a_refused_schedule(autojump_clock):
    async def schedule(session):
        assert not await session.propose(np.array([1, 1, 1]))
        await trio.sleep_forever()

    decision = await Rig(schedule).interval()
    assert (decision.timed_out, decision.refusal) == (True, None)


class EveryoneToTheFirstChoice(Nearest):
    async def schedule(self, session):
        return Schedule(session.batch.first_choice.copy())


async def test_a_subclass_of_the_uncoordinated_method_is_called_and_checked_like_any_other(autojump_clock):
    rig = Rig(None, (0, 0, 0, 1, 1, 1), method=EveryoneToTheFirstChoice())
    decision = await rig.interval()
    assert (decision.refusal, set(reasons(decision))) == ("the feeder cannot carry it", {"refused"})


async def test_a_restored_coordinator_keeps_its_reservations_prices_and_load(autojump_clock):
    before, after = Rig(fixed([0, 0, NONE], price=np.array([1.0, 2.0]))), Rig(None, ())
    report = StationReport(np.array([4, 4]), np.ones(2, bool), np.zeros(0, np.int64), ())
    opening = before.coordinator.open(0, 0.0, report)
    decision = await before.coordinator.decide(opening)
    before.coordinator.commit(opening, decision)

    after.coordinator.restore(unpack(Snapshot, pack(before.coordinator.snapshot())), [(opening, decision)])
    after.utility_is_down = True
    later = await after.interval(1)
    assert (later.available.tolist(), later.request.tolist(), later.load_mw.tolist()) == ([2, 4], [12], [2, 0])
    assert after.coordinator.snapshot().postings[0].tolist() == [1, 2]
