"""The controller's model, opened wherever it may be wrong."""
