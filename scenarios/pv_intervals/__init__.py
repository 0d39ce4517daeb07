"""Intervals around a PV forecast, learnt from measured history."""
