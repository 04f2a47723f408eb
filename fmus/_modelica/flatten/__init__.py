"""From the classes of a model to one flat model, by the Modelica Language Specification (MLS)."""

from fmus._modelica.flatten.model import flatten

__all__ = ["flatten"]
