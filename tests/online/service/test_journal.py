import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from online.errors import InputError
from online.protocol.codec import decode, encode
from online.protocol.messages import Balance, FeasibilityCut, Offer, Verdict
from online.service.journal import Entry, Journal


@pytest.fixture
def path(tmp_path):
    return tmp_path / "journal.sqlite"


def test_names_stay_text(path):
    entry = Entry(0, "x'); DROP TABLE requests; --", "ü\0\n", 1.5, 1.0, 61.0, -1, 0, 0.0)
    with Journal(path) as journal:
        journal.add_requests([entry])
    with Journal(path) as journal:
        assert (journal.requests(), journal.requests(61.001), journal.next_number()) == ([entry], [], 1)


def test_two_coordinators_cannot_share_a_journal(path):
    with Journal(path):
        pass
    with Journal(path), pytest.raises(InputError, match="another coordinator is using it"):
        Journal(path)


def test_a_run_that_has_begun_cannot_go_on_with_other_stations(path):
    with Journal(path) as journal:
        journal.insist({"stations": ["typo"]})
        journal.insist({"stations": ["a", "b"]})
        journal.set_fact("epoch", 1.0)
        journal.insist({"stations": ["a", "b"]})
        with pytest.raises(InputError, match=r"stations = \['a', 'b'\], not \['b', 'a'\]"):
            journal.insist({"stations": ["b", "a"]})


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (None, "not usable as a journal"),
        ("PRAGMA application_id = 0", "not a gridswap journal"),
        ("PRAGMA user_version = 3", "format 3 needs a newer gridswap"),
    ],
)
def test_a_file_that_is_not_ours_is_refused_and_left_alone(path, script, cause):
    if script is None:
        path.write_text(100 * "my notes\n")
    else:
        with Journal(path):
            pass
        with closing(sqlite3.connect(path)) as db:
            db.executescript(script)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        Journal(path)
    assert path.read_bytes() == before


def test_messages_survive_strict_json_to_the_last_digit():
    price = np.array([0.1 + 0.2, -5e-324, np.inf])
    text = json.dumps(encode(Balance(900.0, price, stiffness=np.eye(3) / 3)), allow_nan=False)
    query = decode(Balance, json.loads(text))
    assert (query.price.tolist(), query.stiffness.tolist()) == (price.tolist(), (np.eye(3) / 3).tolist())
    assert (query.anchor, query.total) == (None, None)
    assert decode(Offer, encode(Offer(None, bound=-np.inf))) == Offer(None, bound=-np.inf)
    limit = decode(Verdict, encode(Verdict(False, limit=FeasibilityCut(price[:1], 2.0)))).limit
    assert (limit.weight.tolist(), limit.bound) == ([0.1 + 0.2], 2.0)


@pytest.mark.parametrize(
    "data", [{}, [], {"feasible": 1}, {"feasible": True, "cost": "1"}, {"feasible": True, "marginal": [[1], 2]}]
)
def test_what_is_not_a_verdict_is_not_read_as_one(data):
    with pytest.raises(ValueError, match=r"Verdict|None"):
        decode(Verdict, data)
