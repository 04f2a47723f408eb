import contextlib
import math

import casadi as ca
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import InputError
from cosim._loop.expression import parse_expression

VALUES = {"a": 2.0, "b": 3.0, "tank.x[1,2]": 5.0}


def value_of(text):
    return float(parse_expression(text, {name: ca.SX(value) for name, value in VALUES.items()}))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2", -4),
        ("a - b - 1", -2),
        ("12/a/b", 2),
        ("1.5e1*.2 + 2.", 5),
        ("tank.x[1, 2] - max(a, b)", 2),
        ("if a > b then 1 elseif a < b and not b < 0 then 2 else 3", 2),
        ("exp(log(a))\n + abs(-b)", 5),
    ],
)
def test_modelica_precedence(text, expected):
    assert value_of(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a**2", r"a\^b"),
        ("a^2^3", "character 4"),
        ("1,5*a", "decimal point"),
        ("(a", r"expected '\)'"),
        ("", "found the end"),
        ("A + 1", "Did you mean 'a'"),
        ("sqr(a)", "'sqrt'"),
        ("min(a)", "2 argument"),
        ("__import__('os')", "unknown function"),
        ("(" * 500 + "a" + ")" * 500, "limit"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        value_of(text)


leaves = st.sampled_from([("a", 2.0), ("b", 3.0), ("0.5", 0.5)])


def combine(terms):
    return st.one_of(
        st.builds(lambda x, y: (f"({x[0]} + {y[0]})", x[1] + y[1]), terms, terms),
        st.builds(lambda x, y: (f"({x[0]} - {y[0]})", x[1] - y[1]), terms, terms),
        st.builds(lambda x, y: (f"{x[0]}*{y[0]}", x[1] * y[1]), terms, terms),
        st.builds(lambda x: (f"sin({x[0]})", math.sin(x[1])), terms),
    )


@settings(max_examples=100)
@given(st.recursive(leaves, combine, max_leaves=12))
def test_any_expression_has_its_value(term):
    assert value_of(term[0]) == pytest.approx(term[1], abs=1e-9)


@settings(max_examples=300)
@given(st.text("ab1.e+-*/^(), [é²", max_size=12))
def test_any_text_gives_a_number_or_a_message(text):
    with contextlib.suppress(InputError):
        assert isinstance(value_of(text), float)
