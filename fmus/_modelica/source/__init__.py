"""Modelica text: its words, its classes, and the libraries that hold them."""
