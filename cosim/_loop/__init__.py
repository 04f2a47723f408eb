"""Stepping a set-up plant and its controller together, in simulation or paced to a rig."""
