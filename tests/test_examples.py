"""Runs what examples/ holds, as a user would."""

import json
import runpy
from pathlib import Path

import pytest
from scipy.optimize import minimize_scalar

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_notebook_has_no_outputs_and_closes_the_gap(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook = json.loads((EXAMPLES / "modelica_to_closed_loop.ipynb").read_bytes())
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            assert (cell["outputs"], cell["execution_count"]) == ([], None)
            exec(compile("".join(cell["source"]), cell["id"], "exec"), names)
    gaps = {method: result.summary["gap"] for method, result in names["results"].items()}
    assert gaps["none"] > 0.1
    assert gaps["adaptive"] < 0.02
    assert "<iframe" in names["adaptive"]._repr_html_()


def test_the_script_finds_the_wells_optimum():
    names = runpy.run_path(str(EXAMPLES / "controllers_alone.py"), run_name="__main__")
    profit, found = names["profit"], names["found"]
    best = minimize_scalar(lambda gas: -profit(gas), bounds=(0.5, 7))
    assert profit(found["adaptive"]) == pytest.approx(-best.fun, rel=0.005)
    assert profit(found["none"]) < 0.98 * -best.fun
