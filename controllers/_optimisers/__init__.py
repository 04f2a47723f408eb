"""Optimisers: from the corrected model to the next inputs."""
