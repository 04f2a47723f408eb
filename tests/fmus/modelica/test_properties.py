"""Random expressions and random linear systems, against Python and NumPy."""

import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmus._modelica import translate
from tests.fmus.modelica.instant import values_of

INPUTS = {"a": 0.7, "b": -1.3}
FORMS = {
    "({} + {})": lambda x, y: x + y,
    "({} - {})": lambda x, y: x - y,
    "(-{}*{})": lambda x, y: -x * y,
    "({}/(1 + {}^2))": lambda x, y: x / (1 + y**2),
    "min({}, sin({}))": lambda x, y: min(x, math.sin(y)),
    "max(abs({}), tanh({}))": lambda x, y: max(abs(x), math.tanh(y)),
    "(if {0} > 0.123 then sqrt({0}) else {1})": lambda x, y: math.sqrt(x) if x > 0.123 else y,
    "({{1, 2}}*{{{}, {}}})": lambda x, y: x + 2 * y,
}

expressions = st.recursive(
    st.sampled_from([*INPUTS.items(), ("2", 2), ("0.25", 0.25)]),
    lambda inner: st.builds(
        lambda form, x, y: (form.format(x[0], y[0]), FORMS[form](x[1], y[1])),
        st.sampled_from(list(FORMS)),
        inner,
        inner,
    ),
    max_leaves=8,
)


def translated(body, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "M.mo"
        path.write_text(f"model M {body} end M;")
        return translate(path, "M", **options)


@settings(max_examples=10)
@given(st.lists(expressions, min_size=6, max_size=6), st.booleans())
def test_expressions_have_the_value_that_python_gives(cases, events):
    declarations = "".join(f"Real y{i} = {text};\n" for i, (text, _) in enumerate(cases))
    equations = translated(f"input Real a, b; {declarations}", events=events)
    expected = {f"y{i}": value for i, (_, value) in enumerate(cases)}
    assert values_of(equations, expected, **INPUTS) == pytest.approx(expected)


@settings(max_examples=10)
@given(st.integers(2, 9), st.floats(0.1, 0.7), st.integers(0, 1000))
def test_shuffled_sparse_systems_are_sorted_and_solved(size, density, seed):
    random = np.random.default_rng(seed)
    matrix = random.integers(1, 4, (size, size)) * (random.random((size, size)) < density)
    matrix = random.permutation(matrix + 30 * np.eye(size, dtype=int))
    rows = (" + ".join(f"{k}*x[{j}]" for j, k in enumerate(row, 1) if k) for row in matrix)
    text = "".join(f"{row} = {i} + time;\n" for i, row in enumerate(rows))
    solution = np.linalg.solve(matrix, np.arange(size) + 1)
    expected = {f"x[{j}]": value for j, value in enumerate(solution, 1)}
    equations = translated(f"Real x[{size}]; equation {text}")
    assert values_of(equations, expected, time=1) == pytest.approx(expected)
