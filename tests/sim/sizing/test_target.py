from types import SimpleNamespace

import pytest

from sim.sizing.target import Target, half_width

TARGET = Target(0.99, 12)
GOOD = {"unserved": 0, "lost": 0, "late": 0.01, "always_late": 0, "p95_wait_min": 9, "borrowed": 0}


def runs(own=None, **values):
    """The run as written, and four others with these values."""
    others = [GOOD | {name: each[n] for name, each in values.items()} for n in range(4)]
    return [SimpleNamespace(**run, as_written=n == 0) for n, run in enumerate([GOOD | (own or {}), *others])]


def test_the_bound_is_students():
    """A table gives 2.353 for 95% on one side, with three degrees of freedom."""
    assert half_width([1, 1, 3, 3]) == pytest.approx(2.353 * (4 / 3) ** 0.5 / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("given", "on_average", "strictly"),
    [
        (runs(), [], []),
        (runs(unserved=4 * [0.01]), [], []),
        (runs(unserved=[0, 0, 0.01, 0.02]), [], ["served"]),
        (runs(late=[0.01, 0.03, 0.05, 0.07]), [], ["wait"]),
        (runs(late=4 * [0.051]), ["wait"], ["wait"]),
        (runs(p95_wait_min=[9, 9, 9, 30]), ["wait"], ["wait"]),
        (runs({"p95_wait_min": 13, "unserved": 0.02}), ["served", "wait"], ["served", "wait"]),
        (runs({"p95_wait_min": 13, "always_late": 0.06, "unserved": 0.02, "lost": 0.02}), [], []),
        (runs({"borrowed": 0.03}, borrowed=[0.02, 0.03, 0.04, 0.03]), ["stock"], ["stock"]),
        (runs(borrowed=[-0.05, 0.06, 0.04, 0.0]), [], []),
    ],
)
def test_what_runs_miss(given, on_average, strictly):
    assert (TARGET.misses(given), TARGET.misses(given, strictly=True)) == (on_average, strictly)
