"""Observers: from the measurements to the state of the model."""
