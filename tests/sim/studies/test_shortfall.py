import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridswap._cli import main
from online.operator.session import Schedule
from sim.studies.shortfall import column, flattered
from tests import small


class Overbooks:
    async def schedule(self, session):
        return Schedule(session.batch.first_choice.copy())


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.none() | st.integers(-3, 3), st.integers(0, 3)), max_size=6))
def test_a_figure_is_flattered_exactly_if_it_beats_one_of_a_run_that_served_more(runs):
    values, services = [value for value, _ in runs], [served for _, served in runs]
    for field, sign in (("net_cost", 1), ("min_voltage_pu", -1)):
        expected = [
            any(None not in (own, other) and more > served and sign * own < sign * other for other, more in runs)
            for own, served in runs
        ]
        assert flattered(field, values, services) == expected


def test_a_total_goes_by_the_number_served_and_a_mean_by_the_share():
    quiet, busy = ({"served": n, "service_rate": 1, "net_cost": n**2} for n in (2, 4))
    assert column([quiet, busy], "net_cost") == [(4, True), (16, False)]
    assert column([quiet, busy], "net_cost_per_swap") == [(2, False), (4, False)]


@pytest.mark.parametrize(("command", "options"), [("compare", ["--no-bound"]), ("sweep", ["--jobs=1"])])
def test_the_terminal_marks_a_short_run_and_names_a_refusal(tmp_path, monkeypatch, capsys, command, options):
    """Eight EVs are next to a station with five batteries, and `nearest` turns three away."""
    path = small.write(tmp_path, [(0, 0, 0, 0.5)] * 8, time__intervals=3, fleet__patience_min=10)
    methods = f"--methods=dual,nearest,{__name__}:Overbooks"
    words = [command, str(path), methods, f"--out={tmp_path / 'out'}", "--no-report", *options]
    monkeypatch.setattr(sys, "argv", ["gridswap", *words])
    with pytest.raises(SystemExit):
        main()
    printed = capsys.readouterr()
    _, full, short, none, legend, *_ = printed.out.splitlines()
    assert ("!" in full, short.split()[1], short.split()[2][-1]) == (False, "62.5%", "!")
    assert none.split()[1:6] == ["0.0%", "-", "-", "-", "-"]
    assert legend.startswith("! served fewer")
    assert "the method's schedule was refused, first in interval 0: it overbooks a station" in printed.err
