"""Bundled scenarios and profiles."""
