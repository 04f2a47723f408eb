"""Modelica source to CasADi equations.

The stages, in order:

- source: find the files, and parse each once;
- flatten: look names up, apply modifiers and join connectors, to the flat model of `syntax`;
- evaluate: that tree to scalar equations;
- structure: sort and solve them, and make the Equations, which `cache_file` stores.

`formula` takes one expression through the same evaluator, outside any model.
"""

from fmus._modelica.formula import evaluate_formula
from fmus._modelica.translation import translate

__all__ = ["evaluate_formula", "translate"]
