import contextlib
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online.errors import InputError
from scenarios.reading.feeders import matlab_tokens
from scenarios.reading.feeders.matlab import evaluate
from scenarios.reading.feeders.matpower import INDEXERS


def value_of(text):
    return evaluate(text, "case.m", INDEXERS)["x"].value.tolist()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("50/4", [[12.5]]),
        ("12/sqrt(9)", [[4]]),
        ("-2^2", [[-4]]),
        ("2^-1", [[0.5]]),
        ("2^3^2", [[64]]),
        ("8/2/2 - 1 - 1", [[0]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2]", [[-1]]),
        ("[6/3 -6/3 +1]", [[2, -2, 1]]),
        ("[(1 -2) 3]", [[-1, 3]]),
        ("[pi (2)]", [[np.pi, 2]]),
        ("[Inf, -Inf, 1e3, 1D2, .5, 5.]", [[np.inf, -np.inf, 1000, 100, 0.5, 5]]),
        ("[1 2 % 9 ];\n\n3 4;]", [[1, 2], [3, 4]]),
        ("[1 ... ]; 9\n 2]", [[1, 2]]),
        ("[1...\n2]", [[1, 2]]),
        ("[1 2]'", [[1], [2]]),
        ("[[1; 2] [3; 4]; 5:6]", [[1, 3], [2, 4], [5, 6]]),
        ("5:-2:0", [[5, 3, 1]]),
    ],
)
def test_an_expression_means_what_it_does_in_matlab(expression, expected):
    assert value_of(f"mpc.x = {expression};") == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mpc.x = [1 2; 3 4]; mpc.x(end, :) = mpc.x(1, [2 1]) * 10", [[1, 2], [20, 10]]),
        ("mpc.x = [1 2; 3 4]; mpc.x(:, 1) = [7 8]", [[7, 2], [8, 4]]),
        ("a = [1 2]; mpc.x = a; a(1, 1) = 9", [[1, 2]]),
        ("mpc.x = 1;\n%{\n%{\n%}\nmpc.x = 2;\n%}\n", [[1]]),
        ("mpc.x = 1; %{\nmpc.x = 2;\n", [[2]]),
        ("mpc.name = {'50% ''}'' ...'; 'b'}; mpc.x = 3", [[3]]),
        ("function s = c()\rs.x = 4;\rreturn;\rend", [[4]]),
        ("function [baseMVA, x] = c\nx = 5;", [[5]]),
        ("define_constants; mpc.x = [PD ANGMIN PC1 NCOST]", [[3, 12, 11, 4]]),
        ("[~, ~, ~, ~, ~, ~, ~, ~, ~, ~, ~, twelfth] = idx_brch; mpc.x = twelfth", [[14]]),
    ],
)
def test_statements(text, expected):
    assert value_of(text) == expected


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("disp('hello')", "starts with 'disp' is not understood"),
        ("if 0, a = 2; end", "starts with 'if'"),
        ("for k = 1:2", "starts with 'for'"),
        ("mpc = loadcase('case9');", "loadcase is not a known"),
        ("[b, c] = size(a);", "size is not understood"),
        ("b = a * a;", r"\* is not understood between sizes 2x2 and 2x2"),
        ("b = 1 / a;", "/ is not understood"),
        ("b = a(2);", "only an index of the form"),
        ("a(3, 1) = 0;", "not a whole number from 1 to 2"),
        ("a(1, :) = [];", "0x0 value does not fit"),
        ("b = [1 2; 3];", "this row has 1 entries"),
        ("b = [1.2.3];", "did not expect '.3'"),
        ("b = [2i];", "did not expect 'i'"),
        ("b = [1 2", "never closed"),
        ("b = 1 2;", "did not expect '2'"),
        ("end; a = 1;", "nothing may follow"),
        ("b = 1:1e12;", "limit of 50,000,000 numbers"),
        ("b = (1:1e5) + (1:1e5)';", "limit of 50,000,000 numbers"),
        pytest.param("b = " + "(" * 5000, "nested too deeply", id="deep"),
    ],
)
def test_anything_else_is_refused_by_line(statement, cause):
    with pytest.raises(InputError, match=f"^case.m, line 4: .*{cause}"):
        value_of(f"a = [1 ...\n2\n3 4];\n{statement}")


def test_only_tokens_outside_plain_rows_count_against_the_limit(monkeypatch):
    monkeypatch.setattr(matlab_tokens, "MAX_TOKENS", 50)
    assert value_of("mpc.x = [" + "1 " * 100 + "]") == [[1] * 100]
    with pytest.raises(InputError, match="limit of 50 tokens"):
        value_of("mpc.x = " + "1+" * 100 + "1")


OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, " + ": operator.add}
ARITHMETIC = st.recursive(
    st.floats(-1e3, 1e3).map(lambda number: (repr(number), number)),
    lambda inner: st.builds(
        lambda a, sign, b: (f"({a[0]}{sign}{b[0]})", OPERATORS[sign](a[1], b[1])),
        inner,
        st.sampled_from(list(OPERATORS)),
        inner,
    ),
    max_leaves=5,
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(ARITHMETIC, min_size=1, max_size=4), st.sampled_from([" ", "\t", ",", " , ", " ...\n"]))
def test_a_row_of_arithmetic_agrees_with_python(entries, separator):
    texts, numbers = zip(*entries, strict=True)
    assert value_of(f"mpc.x = [{separator.join(texts)}];") == [list(numbers)]


WORDS = [*"a=()[]{},;:'\"+-*/^.%~\n 012", "end", "sqrt", "Inf", "NaN", "...", "function", "idx_bus", "a(:,1)"]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from(["", "b = ", "b = [", "a("]), st.lists(st.sampled_from(WORDS), max_size=10))
def test_any_text_gives_values_or_an_input_error(opening, words):
    with contextlib.suppress(InputError):
        assert evaluate(f"mpc.x = 1; a = [1 2; 3 4]; {opening}{''.join(words)}", "case.m", INDEXERS)["x"]
