"""Data only: the Modelica package `Plants` and the bundled studies."""
