"""Observers, modifier estimators and optimisers on CasADi models."""
