import numpy as np
import pytest

from online.errors import InputError
from sim.studies.variants import default_methods, parse_vary, storable, variants


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,0.3, 1e-2", [0, 0.3, 0.01]),
        ("true,false", [True, False]),
        ("[0,0,4,4],[1,1,2,2]", [[0, 0, 4, 4], [1, 1, 2, 2]]),
        ('"a,b.csv",o\'hare.csv,c.csv', ["a,b.csv", "o'hare.csv", "c.csv"]),
        ('{file="a],b",sheet="x"},z', [{"file": "a],b", "sheet": "x"}, "z"]),
    ],
)
def test_values_are_split_at_outer_commas_only(text, values):
    assert parse_vary([f"a.b={text}"], "dual,mine:Own") == {
        "a.b": values,
        "scheduler.method": ["dual", "mine:Own"],
    }


@pytest.mark.parametrize(
    ("options", "methods", "cause"),
    [
        (["network.loss"], None, "write it as"),
        (["network.loss=0,,1"], None, "is empty"),
        (["network.loss=0,0.0"], None, "given twice"),
        (["network.los=0"], None, "did you mean"),
        (["network.loss=0,30"], None, "network.loss"),
        (["seed=1,2"], None, "--seeds"),
        (["grid.feeder=sce56,absent.m"], None, "no file"),
        (["scheduler.method=dual"], "admm", "varied twice"),
        (["scheduler.charging=planned"], "dual+planned", "varied as well"),
        ([], "dual,duel", "did you mean dual"),
        ([], "dual+later", "scheduler.charging"),
        ([], "dual+at_once+interval", "sets scheduler.answer twice"),
        (["scheduler.answer=interval"], "dual+planned+at_once", "varied as well"),
        ([], "greedy+interval", "always answers at once"),
        ([], "absent_module:Own", "No module named"),
    ],
)
def test_a_bad_grid_is_refused_before_any_run(small, options, methods, cause):
    with pytest.raises(InputError, match=cause):
        variants(small, parse_vary(options, methods))


def test_a_suffix_on_the_method_sets_the_charging(small):
    grid = variants(small, {"network.loss": [0, 0.5], "scheduler.method": ["dual", "admm+planned"]})
    configs = [variant.source.config() for variant in grid]
    assert [(c.network.loss, c.scheduler.method, c.scheduler.charging) for c in configs] == [
        (0, "dual", "immediate"),
        (0, "admm", "planned"),
        (0.5, "dual", "immediate"),
        (0.5, "admm", "planned"),
    ]


def test_suffixes_combine_in_either_order_and_outrank_the_scenario(small):
    methods = ["dual+at_once+planned", "dual+planned+interval", "dual"]
    grid = variants(small.override({"scheduler.answer": "at_once"}), {"scheduler.method": methods})
    schedulers = [variant.source.config().scheduler for variant in grid]
    assert [(each.method, each.answer, each.charging) for each in schedulers] == [
        ("dual", "at_once", "planned"),
        ("dual", "interval", "planned"),
        ("dual", "at_once", "immediate"),
    ]


@pytest.mark.parametrize(
    ("answer", "first", "methods"),
    [
        ("interval", None, "dual relaxed nearest dual+at_once greedy"),
        ("at_once", None, "dual relaxed nearest dual+interval greedy"),
        ("interval", "greedy", "greedy relaxed nearest dual+at_once"),
        ("interval", "admm+planned+at_once", "admm+planned+at_once relaxed nearest admm+interval+planned greedy"),
    ],
)
def test_the_default_methods_show_both_ways_of_answering(small, answer, first, methods):
    assert default_methods(small.override({"scheduler.answer": answer}), first) == methods.split()


def test_numpy_values_become_plain():
    plain = storable({"a": np.arange(2), "b": (np.float64(0.5),)})
    assert repr(plain) == "{'a': [0, 1], 'b': [0.5]}"
