"""Generated models: chains of modifiers with known values, and damaged text."""

import contextlib
import random
import tempfile
from pathlib import Path

import pytest
import rumoca
from hypothesis import given, settings
from hypothesis import strategies as st

from fmus._common.errors import InputError
from fmus._modelica.source.lexer import Cursor
from fmus._modelica.source.library import ClassTree
from fmus._modelica.translation import find_model, translate_afresh
from tests.fmus.modelica import test_connections, test_language
from tests.fmus.modelica.instant import values_of

# Each law has a default for k of its own, and a factor that tells it from the others.
LAWS = {"A": (2, 1), "B": (3, 100), "C": (5, 10_000)}


def translated(text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "M.mo"
        path.write_text(text, encoding="utf-8")
        tree = ClassTree(path, [])
        return translate_afresh(tree, find_model(tree, path, "M"), {}, events=True)


def wrapped(path, change, is_dotted):
    if is_dotted and path and not change.startswith("redeclare"):
        return ".".join([*path, change])
    return "".join(f"{name}(" for name in path) + change + ")" * len(path)


values = st.none() | st.integers(6, 99)
levels = st.tuples(
    st.sampled_from(["extends", "holds", "renames"]),
    st.none() | st.sampled_from(list(LAWS)),
    values,
    st.booleans(),
)


@settings(max_examples=60)
@given(st.booleans(), values, values, st.lists(levels, max_size=5))
def test_the_outermost_modifier_that_outlives_the_redeclarations_wins(
    is_class, own, constraining, chain
):
    def setting(value):
        return f"(k = {value})" if value else ""

    text = "partial model Law parameter Real k = 1; Real y; end Law;"
    for name, (k, factor) in LAWS.items():
        text += f"model {name} extends Law(k = {k}); equation y = {factor}*k; end {name};"
    limit = f"constrainedby Law{setting(constraining)}" if constraining else ""
    slot, declare = ("Kind", "model Kind = {}") if is_class else ("law", "{} law")
    text += f"model L0 replaceable {declare.format('A')}{setting(own)} {limit};"
    text += f"{'Kind law;' * is_class} end L0;"
    law, path = "A", []
    k, lasting = own or constraining, constraining or own
    for depth, (how, new, value, is_dotted) in enumerate(chain, 1):
        change = ""
        if new:
            change = f"redeclare replaceable {declare.format(new)}{setting(value)}"
            law, k = new, value or lasting
        elif value:
            change, k, lasting = f"{slot}{setting(value)}", value, value
        inner = f"L{depth - 1}({wrapped(path, change, is_dotted) if change else ''})"
        if how == "renames":
            text += f"model L{depth} = {inner};"
        elif how == "extends":
            text += f"model L{depth} extends {inner}; end L{depth};"
        else:
            text += f"model L{depth} {inner.replace('(', ' part(', 1)}; end L{depth};"
            path.insert(0, "part")
    name = ".".join([*path, "law", "y"])
    equations = translated(f"{text} model M = L{len(chain)};")
    assert values_of(equations, [name])[name] == LAWS[law][1] * (k or LAWS[law][0])


@pytest.mark.parametrize("seed", range(4))
def test_damaged_text_gives_a_model_or_a_message(seed):
    bodies = [body for body, _ in test_language.CASES.values()] + [test_connections.STREAMS]
    texts = [[word for word in Cursor(f"model M {body} end M;").texts if word] for body in bodies]
    vocabulary = sorted({word for words in texts for word in words} | set("\"'\\é{}") | {"/*", "0"})
    dice = random.Random(seed)
    for _ in range(150):
        words = list(dice.choice(texts))
        at = dice.randrange(len(words))
        alike = [word for word in vocabulary if word[0].isalnum() == words[at][0].isalnum()]
        words[at : at + dice.choice([0, 1, 1, 1, 2])] = dice.choices(
            alike, k=dice.choice([0, 1, 1])
        )
        with contextlib.suppress(InputError):
            translated(" ".join(words))


def test_rumoca_is_of_the_same_opinion(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # it loads every model that it finds
    monkeypatch.delenv("MODELICAPATH", raising=False)
    body, expected = test_language.CASES["connectors and a linear loop"]
    text = f"model M {body} end M;"
    theirs = rumoca.Session().loads(text, model="M").simulate(0.01, dt=0.01)
    names = [name for name in expected if not name.startswith("der(")]
    assert values_of(translated(text), names) == pytest.approx(
        {name: theirs[name][0] for name in names}
    )
