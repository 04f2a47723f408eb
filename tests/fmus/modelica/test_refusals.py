"""Each message names the file, the line, the cause and the way out."""

import pytest

from fmus._common.errors import InputError
from fmus._modelica import translate
from fmus._modelica.evaluate import values

PART = "model Part parameter Real gain = 1; Real level = gain; end Part;"

FAULTS = {
    "missing semicolon": ("Real a, b;\nequation\na = 1\nb = 2;", ["M.mo:5", "end of line 4"]),
    "stray symbol": ("Real a;\nequation\na = 1 +* 2;", ["M.mo:4", "syntax error", "a = 1 +* 2;"]),
    "unclosed if": ("Real a;\nequation\nif time > 1 then a = 1; else a = 2;", ["M.mo:5", "syntax"]),
    "unknown variable": ("Real level;\nequation\nder(level) = -levle;", ["M.mo:4", "'level'?"]),
    "unknown type": ("\nReal a = 1;\nReel b = 1;", ["M.mo:3", "'Real'?"]),
    "unknown function": ("Real a;\nequation\na = sqr(2);", ["M.mo:4", "'sqrt'?"]),
    "unknown field": (f"{PART}\nPart part;\nReal y = part.levl;", ["M.mo:4", "'part.level'?"]),
    "unknown modifier": (f"{PART}\nPart part(gian=2);", ["M.mo:3", "'gain'?"]),
    "unknown attribute": ("Real a(strat=2) = 1;", ["M.mo:2", "'start'?"]),
    "unknown nested modifier": (f"{PART}\nPart part(level(strat=2));", ["M.mo:3", "'start'?"]),
    "modifier of another class": (
        f"{PART}\nmodel Pair Part a; parameter Real size = 1; end Pair;\nPair pair(a(size=2));",
        ["M.mo:4", "no 'size' to modify", "gain"],
    ),
    "discrete but continuous": ("discrete Real d;\nequation\nd = time;", ["M.mo:4", "when-clause"]),
    "subscript zero": (
        "Real x[2];\nequation for i in 1:2 loop der(x[i]) = x[i - 1]; end for;",
        ["Arrays start at 1"],
    ),
    "start from a variable": (
        "Real y = time;\nReal x(start=y) = 1;",
        ["M.mo:3", "only parameters"],
    ),
    "curly quotes": ("Real x = 1 “level”;", ["M.mo:2", "straight quotes"]),
    "decimal comma": ("parameter Real k = 1,5;", ["M.mo:2", "decimal point"]),
    "huge array": ("Real x[100000000];\nequation der(x) = -x;", ["M.mo:2", "100000 scalar"]),
    "huge array of components": (f"{PART}\nPart part[1000, 90];", ["M.mo:3", "100000 scalar"]),
    "huge loops": (
        "Real x;\nequation for i in 1:9999, j in 1:9999 loop x = 1; end for;",
        ["M.mo:3", "100000 passes"],
    ),
    "a model in itself": ("M again;", ["M.mo:2", "contains itself"]),
    "final": (f"{PART} model P = Part(final gain=2);\nP p(gain=3);", ["M.mo:3", "'gain' is final"]),
    "a number as a condition": ("Real y = if 1 then 2 else 3;", ["M.mo:2", "must be Boolean"]),
    "an output that is never set": (
        "function f input Real x; output Real y, z; algorithm z := x; end f;\nReal y = f(time);",
        ["M.mo:3", "never sets 'y'"],
    ),
    "unknown base": (f"{PART}\nextends Prat;", ["M.mo:3", "'Part'?"]),
    "wrong size": ("Real a[2];\nequation\na = {1, 2, 3};", ["M.mo:4", "dimension"]),
    "too few equations": (
        "Real x;\nReal inflow;\nequation\nder(x) = inflow;",
        ["M.mo:3", "unbalanced", "1 equation for 2 unknowns", "inflow"],
    ),
    "too many equations": (
        "Real x, y;\nequation\ny = 1;\nder(x) = y;\ny = 2;",
        ["M.mo:6", "unbalanced", "3 equations for 2 unknowns", "M.mo:4", "determine y"],
    ),
    "singular": ("Real x, y;\nequation\nx = 1;\nx = 2;", ["M.mo:5", "singular", "left for y"]),
    "dependent": ("Real x, y;\nequation\nx + y = 1;\nx + y = 2;", ["M.mo:4", "do not determine"]),
    "initial value twice": (
        "Real x(start=1, fixed=true);\ninitial equation\nx = 2;\nequation der(x) = 1;",
        ["M.mo:2", "M.mo:4", "too many initial conditions"],
    ),
    "no value": ("parameter Real k;\nReal y = k;", ["M.mo:2", "'k' has no value"]),
    "discrete loop": (
        "discrete Real d; Real y = 2*d;\nequation when time > 1 then d = y + 1; end when;",
        ["M.mo:3", "pre(d)"],
    ),
    "deep brackets": (f"Real y = {'(' * 101}1{')' * 101};", ["M.mo:2", "100 nested"]),
    "long sum": (f"Real y = time{' + time' * 1001};", ["M.mo:2", "1000 operators"]),
}

UNSUPPORTED = {
    "derivative of a delayed value": "Real y = der(delay(time, 1));",
    "terminate()": 'equation when time > 1 then terminate("done"); end when;',
    "derivative of an input": "input Real u; Real y = der(u);",
    "String variable 's'": 'String s = if time > 1 then "a" else "b";',
    "external function f": (
        'function f input Real x; output Real y; external "C" y = g(x); end f; Real y = f(time);'
    ),
    "nonlinear loop": """
        discrete Real a, b; Real z(start=1);
        equation z^3 + z = a; when sample(0, 1) then a = time; b = z; end when;
    """,
}


@pytest.mark.parametrize(("body", "parts"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_explained(refusal, body, parts):
    message = refusal(body)
    assert [part for part in parts if part not in message] == [], message
    assert "openmodelica" not in message


@pytest.mark.parametrize(("construct", "body"), UNSUPPORTED.items(), ids=UNSUPPORTED)
def test_a_refusal_names_the_construct_and_the_other_compiler(refusal, construct, body):
    message = refusal(body)
    parts = ("M.mo:", construct, 'compiler = "openmodelica"')
    assert [part for part in parts if part not in message] == [], message


def test_a_controller_model_must_be_continuous(refusal):
    body = "discrete Real d;\nequation\nwhen time > 1 then d = 1; end when;"
    assert "M.mo:4: a model for the controller" in refusal(body, events=False)


def test_expressions_at_the_limits_translate(model):
    body = f"Real y = time{' + time' * 990}, z = {'sin(' * 99}time{')' * 99};"
    assert model(body).compute(1, [], [], [], [], [])[0] == 991


def test_modifiers_are_checked(refusal):
    body = "parameter Integer cells = 1;"
    assert "'cells'?" in refusal(body, modifiers={"cell": 2})
    assert "cannot be set" in refusal(body, modifiers={"cells = 1); Real x(start": 2})
    assert "needs a number" in refusal(body, modifiers={"cells": "2"})


def test_a_misspelt_modifier_of_a_base_class_is_not_ignored(tmp_path):
    path = tmp_path / "M.mo"
    path.write_text("model Base parameter Real gain = 1; end Base;\nmodel M = Base(gian=2);")
    with pytest.raises(InputError, match=r"M\.mo:2: .*'gian'.*'gain'\?"):
        translate(path, "M")


def test_a_wrong_model_name_offers_the_nearest(tmp_path):
    path = tmp_path / "Works.mo"
    path.write_text("package Works partial model Base end Base; model Tank end Tank; end Works;")
    with pytest.raises(InputError, match=r"Did you mean 'Works\.Tank'"):
        translate(path, "Works.Tnak")
    with pytest.raises(InputError, match=r"is a partial model.*Works\.Tank"):
        translate(path, "Works.Base")


def test_the_work_of_writing_out_loops_is_limited(refusal, monkeypatch):
    monkeypatch.setattr(values, "MAX_STEPS", 100)
    body = """
        function f input Real x; output Real y;
        algorithm y := x; for i in 1:100 loop y := sin(y); end for; end f;
        Real y = f(time);
    """
    assert "more than 100 terms" in refusal(body)
