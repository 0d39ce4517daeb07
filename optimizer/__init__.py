"""Decisions: the shared model builders, the solver interface and the strategies."""
