"""The functions behind the public names, and what they return."""
