"""The variables, constraints and costs that all strategies build their models from."""
