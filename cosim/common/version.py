"""The version of gridmend. pyproject.toml reads it here, so a clone that is updated has it too."""

VERSION = "0.2.0"
