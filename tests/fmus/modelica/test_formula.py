import contextlib
import math

import casadi as ca
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmus import InputError
from fmus._modelica import evaluate_formula
from fmus._modelica.source.expression import parse_expression
from fmus._modelica.syntax import Call, Constant, Field, Index, Name, Operation, Outputs

VALUES = {"a": 2.0, "b": 3.0, "tank.x[1,2]": 5.0, "F[1]": 1.0, "F[2]": 4.0, "flow": 7.0, "on": 1.0}


def value_of(text):
    symbols = {name: ca.SX.sym(name) for name in VALUES}
    value = evaluate_formula(text, symbols, booleans=["on"])
    return float(ca.Function("f", list(symbols.values()), [value])(*VALUES.values()))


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
        ("if (a > 1) then 1 else 2", 1),
        ("if (a>1) and (b<2) then 1 else 2", 2),
        ("if not (a > 1 and b < 2) or false then 1 else 2", 1),
        ("if a > 1 or a > 5 and b > 5 then 1 else 2", 1),
        ("if on and noEvent(a <> b) then on else 2", 1),
        ("if (if a > b then a > 0 else b < 0) then 1 else 2", 2),
        ("a*-b - -1 + 2.*a", -1),
        ("2*flow", 14),
        ("a /* feed */ + b // product", 5),
        ("sum(i*F[i] for i in 1:2) + max({a, b})", 12),
        ("{a, b}*([1, 2; 3, 4]*{1, 0}) + ({a, b} .^ 2)[end]", 20),
        pytest.param("+".join("a" * 5000), 10_000, id="a long sum"),
        pytest.param("if a<0 then 0 " + "elseif a<0 then 0 " * 600 + "else b", 3, id="a long if"),
        pytest.param("abs(" * 99 + "a" + ")" * 99, 2, id="deep brackets"),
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
        ("(1,5)*a", "decimal point"),
        ("if a then 1 else 2", "no condition"),
        ("if a > 1 and b then 1 else 2", "no condition"),
        ("a > b", "no number"),
        ("2*(a > b)", "no number"),
        ("sum(F)", r"'F' is no known name. .*F\[\d\]"),
        ("F[3]", r"'F\[3\]' is no"),
        ("F[1.5]", "whole number"),
        ("{a, b}", "not one number"),
        ("der(a)", "unknown function"),
        ('"a"', "a string"),
        ("1e999", "character 1"),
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
@given(st.text("ab1.e+-*/^(), []{}:;<=é²", max_size=12))
def test_any_text_gives_a_number_or_a_message(text):
    with contextlib.suppress(InputError):
        assert isinstance(value_of(text), float)


A, B, ONE = Name("a"), Name("b"), Constant(1)
END = Operation("end", (A, ONE))


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        (".P.f(a, k = b)", Call(".P.f", (A,), {"k": B})),
        (
            "f(function g(k = 1))",
            Call("f", (Operation("function", (Call("g", (), {"k": ONE}),)),), {}),
        ),
        ("a[end, :].'b c'", Field(Index(A, (END, None)), "'b c'")),
        ("(a, , b)", Outputs((A, None, B))),
        ("a:b", Operation(":", (A, ONE, B))),
        ("initial()", Call("initial", (), {})),
        (r'"a;\"\n"', Constant('a;"\n')),
    ],
)
def test_the_grammar_that_only_a_model_needs(text, tree):
    assert parse_expression(text) == tree


def test_an_iterator_without_a_range_spans_what_it_subscripts():
    assert value_of("sum(({a, b, 4})[i] for i)") == 9
