"""Modelica source to CasADi equations.

The stages, in order:

- outline, library, excerpt: gather the classes that the model needs into one text;
- frontend: rumoca flattens it, and we read the result into the tree of `syntax`;
- scope, expressions, statements, scalarise: evaluate that tree to scalar equations;
- matching, solving, dynamics, initialisation, events: sort and solve them;
- assembly, storage: make the Equations, and cache them.
"""

from fmus._modelica.translation import translate

__all__ = ["translate"]
