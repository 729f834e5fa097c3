import json
import re
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from online.protocol import wire

DOCS = (Path(__file__).parents[3] / "docs" / "protocol.md").read_text()
ROLE_OF = {"request": "ev", "reply": "ev", "attach": "station", "answer": "utility"}


def test_the_documented_frames_are_accepted_and_cover_every_message():
    seen = set()
    for frame in re.findall(r"```json\n(.*?)```", DOCS, re.DOTALL):
        seen |= {message.type for message in wire.parse(ROLE_OF[json.loads(frame)[0]["type"]], frame)}
    assert seen == {"request", "reply", "ack", "attach", "report", "answer"}


VALUES = st.recursive(st.none() | st.booleans() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=3)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.sampled_from(["type", "ev", "request", "station", "posting", "asked_s", "margin", "other"]), VALUES)
def test_a_changed_request_is_refused_briefly_or_read_as_it_was_written(field, value):
    message = {
        "type": "request",
        "ev": "a",
        "request": "r",
        "station": "s",
        "posting": 3,
        "asked_s": 1.0,
        "margin": 0.5,
    }
    message[field] = value
    try:
        read = wire.parse("ev", json.dumps([message]))[0].model_dump()
    except wire.Refusal as refusal:
        read = refusal.message
    if read["type"] == "error":
        assert len(read["text"]) < 300
    else:
        assert read == message
        assert not isinstance(value, bool)
