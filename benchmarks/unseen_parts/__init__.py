"""The plants and scorers behind `unseen.py`."""
