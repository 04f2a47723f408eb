"""The ways to run one FMU, all behind `Instance`."""
