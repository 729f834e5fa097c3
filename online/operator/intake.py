"""What the operator believes of a new request. A client may be wrong, and must not gain by it.

A request states when it was first made, and the longest waiting are served first. The operator cannot check that
time, so it never places a request ahead of one that reached it earlier. The stated time matters only in that
requests which were made at one moment stay equals, though the network delivers them one after another.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import fields, replace

import numpy as np

from online.arrays import Floats
from online.protocol.messages import Requests

_IN_TRANSIT_S = 5.0
"""A stated time is believed for this long. More keeps the requests of one moment together on a worse network, and
lets a later client join them for longer."""


def in_order_of_arrival(batches: Sequence[Requests]) -> Requests:
    """The batches as one. Requests that arrived together are in the order of their stated times."""
    parts = {field.name: [getattr(batch, field.name) for batch in batches] for field in fields(Requests)}
    columns = {name: np.concatenate(part) for name, part in parts.items() if part[0] is not None}
    order = np.lexsort((columns["asked_s"], columns.get("received_s", columns["asked_s"])))
    return Requests(**{name: column[order] for name, column in columns.items()})


def within_posted_margins(requests: Requests, posted: Callable[[int], float], ignored: Counter[str]) -> Requests:
    """An EV can vouch only for the margin that was `posted`. A wider one is `ignored`, and becomes 0."""
    numbers, posting = np.unique(requests.posting, return_inverse=True)
    believed = requests.margin <= np.array([posted(number) for number in numbers.tolist()])[posting] * (1 + 1e-6)
    ignored["margin"] += int((~believed).sum())
    return replace(requests, margin=np.where(believed, requests.margin, 0.0))


def places_s(asked_s: Floats, received_s: Floats, last_place_s: float) -> Floats:
    """Each request's place in line, as a time, for requests in order of arrival behind one at `last_place_s`.

    It is the stated time if that is recent and puts the request ahead of no other, and else the time of arrival.
    """
    places = []
    for stated_s, arrived_s in zip(asked_s.tolist(), received_s.tolist(), strict=True):
        believed = max(last_place_s, arrived_s - _IN_TRANSIT_S) <= stated_s <= arrived_s
        places.append(last_place_s := stated_s if believed else max(arrived_s, last_place_s))
    return np.array(places)
