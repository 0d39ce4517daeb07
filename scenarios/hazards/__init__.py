"""Hazards: what turns a scenario and its seed into damage."""
