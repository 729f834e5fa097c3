from functools import partial

import pytest

from sim.report.formatting import at_most, money, percent

dollars, bound = partial(money, currency="$"), partial(at_most, currency="$")


@pytest.mark.parametrize(
    ("say", "value", "text"),
    [
        (percent, 0.99999, ">99.9%"),
        (percent, 1e-7, "<0.01%"),
        (percent, 1.0, "100%"),
        (dollars, -1234.5678, "-$1,235"),
        (dollars, -1e-12, "$0.00"),
        (partial(money, currency="EUR"), -12.5, "-12.50\u00a0EUR"),
        (partial(money, currency="€", decimals=4), -0.01234, "-€0.0123"),
        (partial(money, currency="R"), 2, "2.00\u00a0R"),
        (dollars, 0.00123, "$0.0012"),
        (dollars, float("nan"), "unknown"),
        (bound, 0.141, "≤ $0.15"),
        (bound, 0.14, "≤ $0.14"),
        (bound, 1234.1, "≤ $1,235"),
        (bound, 3e-12, "≤ $0.0000010"),
        (bound, 0.0, "≤ $0.00"),
    ],
)
def test_rounding_never_flatters(say, value, text):
    assert say(value) == text
