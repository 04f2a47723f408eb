"""The closed loop: from a study to a plant and a controller, and stepping them together."""
