"""Sending commits until they are acknowledged, each on a schedule of its own."""

import numpy as np

from online.protocol.clock import now_s
from online.protocol.links import Transport, resend_pause_s
from online.protocol.messages import Commits


class CommitSender:
    def __init__(self, transport: Transport, round_s: float) -> None:
        self._transport, self._round_s = transport, round_s
        self._schedule: dict[tuple[int, float], tuple[int, float]] = {}
        """By request and expiry: how often a commit has been sent, and when it is due again."""

    def send(self, unacknowledged: Commits) -> float:
        """Send those that are new or due again, and return when the next is due."""
        now, request, expires_s = now_s(), unacknowledged.request, unacknowledged.expires_s
        keys = list(zip(request.tolist(), expires_s.tolist(), strict=True))
        self._schedule = {key: self._schedule.get(key, (0, now)) for key in keys}
        if due := [i for i, key in enumerate(keys) if self._schedule[key][1] <= now]:
            self._transport.send(Commits(request[due], unacknowledged.station[due], expires_s[due]))
            tries = np.array([self._schedule[keys[i]][0] for i in due])
            next_s = (now + resend_pause_s(self._round_s, tries)).round(3)
            self._schedule |= {
                keys[i]: (n + 1, at_s) for i, n, at_s in zip(due, tries.tolist(), next_s.tolist(), strict=True)
            }
        return min((due_s for _, due_s in self._schedule.values()), default=np.inf)
