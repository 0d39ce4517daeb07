"""Loads strategies, and checks the answers of those from other packages."""
