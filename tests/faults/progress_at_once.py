"""Once the links have healed, a run that answers at once must serve promptly, and the oldest first.

The log shows the stock only when the coordinator chose to look. So the judge charges the batteries again, from the
ceilings and the trips, and knows at every moment which are free and which EVs wait within range of them.
"""

import numpy as np
import simpy

from sim.audit.inputs import commits, lacking_kwh, rows
from sim.world.station import Site
from tests.faults.progress import Judge

PROMPT_ROUNDS = 40
"""The longest that a request may wait with a battery free: for a burst to gather, and for two negotiations."""
SILENT_AFTER_ROUNDS = 7
"""An EV counts as silent when it is sent its eighth quote with no reply, which is this long after the first."""
_STEP_S = 0.5


def stalled(scenario, events):
    """What is wrong, in words, and how many requests were seen waiting on healed links."""
    judge = _AtOnceJudge(scenario, list(events))
    faults = [*judge.slow_answers(), *judge.overtakings(), *judge.broken_promises()]
    return faults, int(judge.waits.any(axis=1).sum())


class _AtOnceJudge(Judge):
    def __init__(self, scenario, events):
        super().__init__(scenario, events)
        self._prompt_s = PROMPT_ROUNDS * (self._config.scheduler.round_ms / 1000 + 2 * self._delay_s) + 2 * _STEP_S
        self._answers = [event for event in events if event["event"] == "answer"]
        for answer in self._answers:
            self.take(answer)
        columns = ("request", "outcome", "station", "distance_km", "arrived_s")
        self._trips = [row for event in events if event["event"] == "outcomes" for row in rows(event, *columns)]
        ends_s = events[-1]["intervals"] * scenario.interval_s + scenario.gather_s
        self._time_s = np.arange(self._calm_s + _STEP_S, ends_s, _STEP_S)
        held, self.waits = self._holds_and_waits()
        """Request by time: whether a reliable EV is there to be served."""
        self._free = self._full(events) > held  # Every drawn outage has ended by the time that the links heal.
        self._openings = [event for event in events if event["event"] == "decision"]
        for opening in self._openings:  # No request is answered while an opening waits for the utility.
            self._free[:, (self._time_s >= opening["opened_s"]) & (self._time_s < opening["committed_s"])] = False
        self._knows_reach = self._sees_positions or (
            self._config.scheduler.method in ("dual", "dual-sync", "subgradient")
            and self._config.scheduler.max_rounds > 0
        )

    def _holds_and_waits(self):
        time_s, asked_s = self._time_s, self._demand.time_s[:, None]
        arrived_s = {request: at_s for request, *_, at_s in self._trips if at_s is not None}
        # An EV is not committed in the last round of its patience, since it might not hear in time.
        leaves_s = asked_s + 60 * self._config.fleet.patience_min - self._config.scheduler.round_ms / 1000
        waits = (asked_s <= time_s) & (time_s < leaves_s) & ~self._unreliable[:, None]
        waits[[request for request, outcome in self._ended.items() if outcome == "busy"]] = False
        held = np.zeros((len(self._scenario.stations), len(time_s)), int)
        for answer in self._answers:
            since = time_s >= answer["committed_s"]
            for request, station, reason in rows(answer, "request", "station", "reason"):
                if station >= 0:
                    holds = since & (time_s < min(answer["expires_s"], arrived_s.get(request, np.inf)))
                    held[station] += holds
                    waits[request] &= ~holds
                elif reason == "turned_away":
                    waits[request] &= ~since
        for request, at_s in arrived_s.items():
            waits[request] &= time_s < at_s
        return held, waits

    def _full(self, events):
        """Station by time: the full batteries that no EV on site has claimed."""
        scenario, fleet, env = self._scenario, self._config.fleet, simpy.Environment()
        sites = [
            Site(env, station, int(charged), int(chargers), fleet)
            for station, charged, chargers in zip(
                scenario.stations, scenario.charged, scenario.chargers, strict=True
            )
        ]

        def ceilings():
            for decision in (event for event in events if event["event"] == "decision"):
                yield env.timeout(decision["opened_s"] - env.now)
                for site, load_mw in zip(sites, decision["load_mw"], strict=True):
                    site.limit(load_mw)

        def swap(request, station, distance_km, arrived_s):
            yield env.timeout(arrived_s)
            yield from sites[station].swap(lacking_kwh(fleet, self._demand.soc[request], distance_km))

        env.process(ceilings())
        for request, outcome, *trip in self._trips:
            if outcome == "served":
                env.process(swap(request, *trip))
        full = np.zeros((len(sites), len(self._time_s)), int)
        for i in np.flatnonzero(self.waits.any(axis=0)):
            env.run(self._time_s[i])
            for j, site in enumerate(sites):
                site.charge()
                full[j, i] = site.full
        return full

    def _stations_for(self, request):
        return sorted(self._within_reach(request, {}))

    def slow_answers(self):
        steps = round(self._prompt_s / _STEP_S)
        for request, waits in enumerate(self.waits):
            stations = self._stations_for(request)
            edges = np.flatnonzero(np.diff(waits & self._free[stations].any(axis=0), prepend=False, append=False))
            for begins, ends in edges.reshape(-1, 2):
                if ends - begins > steps:
                    station = self._scenario.stations[stations[self._free[stations, begins].argmax()]]
                    yield (
                        f"request {self._demand.id[request]} waits {_STEP_S * (ends - begins):g} s from "
                        f"{self._time_s[begins]:.1f} s, with a battery free at {station.id}"
                    )

    def overtakings(self):
        """Commits that pass over an older EV in range, which had been waiting and goes on waiting.

        No battery is kept for an EV that counts as silent, until the operator hears it again. That is excused if
        the faults silenced it, or if the healed radio cannot bring a reply in time. Until a reply comes, the
        operator cannot tell such an EV from one that has vanished, for which it must not wait for ever.
        """
        steps = round(self._prompt_s / _STEP_S)
        too_slow = 2 * self._delay_s >= SILENT_AFTER_ROUNDS * self._config.scheduler.round_ms / 1000
        unheard = {
            request
            for answer in self._answers
            for request, reason in rows(answer, "request", "reason")
            if reason == "no_reply" and answer["committed_s"] <= self._calm_s
        }
        for answer in self._answers:
            i = int(np.searchsorted(self._time_s, answer["committed_s"]))
            if not steps <= i < len(self._time_s) - steps:
                continue
            waiting = set(np.flatnonzero(self.waits[:, i - steps : i + steps].all(axis=1)).tolist()) - unheard
            if too_slow:
                waiting -= self._silent_at(answer)
            for younger, station in commits(answer):
                for older in sorted(waiting):
                    if self._is_ahead(older, younger) and station in self._stations_for(older):
                        yield (
                            f"request {self._demand.id[older]} is overtaken at {answer['committed_s']} s by "
                            f"{self._demand.id[younger]}, at {self._scenario.stations[station].id}"
                        )

    def _silent_at(self, answer):
        """The requests whose latest reason, up to this answer, is that they gave no reply."""
        so_far = self._answers[: self._answers.index(answer) + 1]
        reasons = dict(row for each in so_far for row in rows(each, "request", "reason"))
        return {request for request, reason in reasons.items() if reason == "no_reply"}
