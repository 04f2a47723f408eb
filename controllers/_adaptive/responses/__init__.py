"""A second opinion on each output, from the inputs and the readings alone."""
