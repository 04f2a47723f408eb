"""The controller's model: its definition, its scales, and how finely to integrate it."""
