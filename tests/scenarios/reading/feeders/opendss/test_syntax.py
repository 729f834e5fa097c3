import random

import pytest

from online.utility.unbalanced.engine import new_engine
from scenarios.reading.feeders.opendss.arithmetic import evaluated
from scenarios.reading.feeders.opendss.syntax import BadLine, Field, split, written
from scenarios.reading.feeders.opendss.vocabulary import vocabulary

PIECES = [*"ab1.  \t,,==()[]{}\"'/!|", "//", "file"]


@pytest.fixture(scope="module")
def parser():
    engine = new_engine()
    yield engine.Parser  # noqa: PT022 - The engine must outlive its parser.


def random_texts(count):
    rng = random.Random(5)
    return ["".join(rng.choices(PIECES, k=rng.randint(1, 12))) for _ in range(count)]


def engine_fields(parser, line):
    parser.CmdString, fields = line, []
    while (field := (parser.NextParam, parser.StrValue))[1]:
        fields.append(field)
    return fields


def test_a_line_is_split_as_the_engine_splits_it(parser):
    for line in random_texts(2000):
        ours = [*((name, value) for name, value, _ in split(line)), ("", "")]
        assert ours[: [value for _, value in ours].index("")] == engine_fields(parser, line.strip()), line


def test_a_written_value_is_one_field_to_the_engine(parser):
    passed = 0
    for value in random_texts(1000):
        try:
            line = f"a={written(value)} b=1"
        except BadLine:
            continue
        passed += 1
        assert engine_fields(parser, line) == [("a", value.replace("\t", " ")), ("b", "1")]
    assert passed > 300


@pytest.mark.parametrize("text", ["3", "1 3600 /", "7 2 - sqr", "2 3 ^ 1 +", "4, inv, sqrt", "9 log10 exp ln"])
def test_arithmetic_is_that_of_the_engine(parser, text):
    parser.CmdString = f"({text})"
    assert parser.NextParam == ""
    assert evaluated(Field("", text, True)) == pytest.approx(parser.DblValue)


def test_every_abbreviation_of_a_load_property_sets_what_it_sets_in_the_engine():
    engine, load = new_engine(), vocabulary().classes["load"]
    engine.Text.Command = "New Circuit.c"
    starts = {name[:end] for name in load.types for end in range(1, len(name) + 1)}
    numeric = sorted(start for start in starts if load.types[load.properties.full(start)] == "Double")
    for start in numeric:
        engine.Text.Command = f"New Load.n{numeric.index(start)} {start}=0.625"
        engine.Text.Command = f"? Load.n{numeric.index(start)}.{load.properties.full(start)}"
        assert float(engine.Text.Result) == 0.625, start
    assert len(numeric) > 100
