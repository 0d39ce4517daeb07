"""Hazards and crews: what turns a scenario and its seed into damage and repairs."""
