import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thistle_abm import InputError
from thistle_abm.model.expressions import parse

VALUES = {"x": np.float64(2), "y": np.float64(0.25)}


def parsed(text):
    return parse(text, "here", VALUES, {})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x ** 2 + 1 / y", 0),
        ("2 × x − 1", 3),
        ("logistic(logit(y)) + log(exp(x)) + log10(100) + sqrt(y) + abs(-x)", 6.75),
        ("min(x, y, 1) + max(x, 3)", 3.25),
        ("(x > 1) + (x >= 2) - (y == 1) + (0 < y < 0.1)", 2),
        ("5 if x != 2 else\n 7", 7),
    ],
)
def test_an_expression_means_what_it_says(text, value):
    assert parsed(text).evaluate(VALUES) == pytest.approx(value)


def joined(pair):
    (a, x), (b, y) = pair
    forms = [(f"({a} + {b})", x + y), (f"({a} - {b})", x - y), (f"{a} * {b}", x * y)]
    return st.sampled_from([*forms, (f"max({a}, {b})", max(x, y)), (f"abs({a})", math.fabs(x))])


leaves = st.sampled_from([("x", 2), ("y", 0.25), ("3", 3), ("-1.5e0", -1.5)])
formulas = st.recursive(leaves, lambda part: st.tuples(part, part).flatmap(joined), max_leaves=12)


@given(formulas)
def test_any_formula_has_its_value_and_is_straight_where_it_claims_to_be(formula):
    expression = parsed(formula[0])
    assert expression.evaluate(VALUES) == pytest.approx(formula[1])
    if "x" not in expression.nonlinear:
        low, middle, high = (expression.evaluate(VALUES | {"x": x}) for x in (-5.0, 1.0, 7.0))
        assert low + high == pytest.approx(2 * middle)


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*"xy019()[],.+-*/<=:'\\\0 é", "**", "exp(", " if ", " else "])))
def test_any_text_is_a_number_or_an_input_error(pieces):
    with suppress(InputError), np.errstate(all="ignore"):
        assert parsed("".join(pieces)).evaluate(VALUES).dtype == np.float64


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *[
            (text, "not allowed")
            for text in ("x.real", "x[0]", "'a'", "lambda: 1", "(x := 1)", "True", "1j", "0,5")
        ],
        ("x and y", "not allowed"),
        ("exp(x=1)", "not allowed"),
        pytest.param("[0x" + "f" * 4500 + "]", "too large", id="long-hexadecimal"),
        pytest.param("0x" + "f" * 4500 + " + 1", "too large", id="huge-number"),
        ("__import__('os')", "unknown function"),
        ("logistc(x)", "Did you mean 'logistic'"),
        ("exp(x, y)", "one argument"),
        ("x ^ 2", r"\*\*"),
        ("x # note", "comment"),
        ("", "cannot read"),
        ("1 / 0", "finite"),
        ("1e999", "finite"),
        ("9 ** 9 ** 9 ** 9", "power"),
        ("(10 ** 300) ** 300", "too large"),
        pytest.param("(" * 2000 + "x" + ")" * 2000, "nests", id="brackets"),
        pytest.param("-" * 4000 + "x", "nests", id="signs"),
        pytest.param("x" + "+x" * 2000, "nests", id="sum"),
        pytest.param("x" * 6000, "characters", id="length"),
    ],
)
def test_what_is_outside_the_whitelist_is_refused_with_its_place(text, cause):
    with pytest.raises(InputError, match=f"^here: .*{cause}"):
        parsed(text)


@given(st.floats(0, allow_infinity=False))
def test_a_lone_number_is_read_exactly(value):
    assert parsed(repr(value)).evaluate({}) == value
