import pytest

from sim.report.formatting import at_most, dollars, percent


@pytest.mark.parametrize(
    ("say", "value", "text"),
    [
        (percent, 0.99999, ">99.9%"),
        (percent, 1e-7, "<0.01%"),
        (percent, 1.0, "100%"),
        (dollars, -1234.5678, "-$1,235"),
        (dollars, 0.00123, "$0.0012"),
        (dollars, float("nan"), "unknown"),
        (at_most, 0.141, "≤ $0.15"),
        (at_most, 0.14, "≤ $0.14"),
        (at_most, 1234.1, "≤ $1,235"),
        (at_most, 3e-12, "≤ $0.0000010"),
        (at_most, 0.0, "≤ $0.00"),
    ],
)
def test_rounding_never_flatters(say, value, text):
    assert say(value) == text
