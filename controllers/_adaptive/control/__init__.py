"""From that belief to a target: the optimum, the probe and the margins."""
