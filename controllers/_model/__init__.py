"""The controller's model: what its functions and their entries mean."""
