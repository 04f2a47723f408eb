"""Modifier estimators: they learn how the plant differs from the model."""
