"""Export through OpenModelica, for the models that the built-in translator refuses."""

from fmus._openmodelica.export import export_with_openmodelica

__all__ = ["export_with_openmodelica"]
