"""Study files: their schema, and reading and writing them."""

from cosim._study.loading import load_study
from cosim._study.schema import Study

__all__ = ["Study", "load_study"]
