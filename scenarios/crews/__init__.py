"""Crews and mobile generators: their rules, their orders, and their work as time passes."""
