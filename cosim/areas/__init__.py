"""Decisions on the areas of a large network that its damage reaches."""
