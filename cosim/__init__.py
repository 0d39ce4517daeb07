"""The mosaik simulators, their wiring and the run record."""
