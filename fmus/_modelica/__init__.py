"""Modelica source to CasADi equations.

The stages, in order:

- source, excerpt: gather the classes that the model needs into one text;
- frontend: rumoca flattens it, and we read the result into the tree of `syntax`;
- evaluate: that tree to scalar equations;
- structure: sort and solve them, and make the Equations, which `cache_file` stores.

`formula` takes one expression through the same evaluator, outside any model.
"""

from fmus._modelica.formula import evaluate_formula
from fmus._modelica.translation import translate

__all__ = ["evaluate_formula", "translate"]
