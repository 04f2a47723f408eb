"""The rig, the faults and the judge behind `soak.py`."""
