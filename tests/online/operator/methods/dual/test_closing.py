from tests import problems, small


def test_an_older_ev_that_is_silent_does_not_hide_a_chain_of_moves(tmp_path):
    """The oldest EV chose the empty `s2`, and is never heard again. The youngest reaches only `s0`.

    It is served if the second EV, which is next to `s0`, is asked to drive to `s1`.
    """
    stations = problems.stations([(0, 0), (10, 0), (14, 0)], [1, 1, 0], [2, 2, 2])
    faults = {"blackouts": [{"from_min": 2, "x_km": 14, "y_km": 0, "radius_km": 1}]}
    trace = [(1, 14, 0, 0.5), (2, -1, 0, 0.5), (3, 1, 0, 0.01)]
    settings = {"time__start": small.START, "time__intervals": 2, "scheduler__max_rounds": 12}
    out = small.run(tmp_path, trace, stations=stations, faults=faults, **settings)
    assert small.column(out, "requests", "station") == ["", "s1", "s0"]
