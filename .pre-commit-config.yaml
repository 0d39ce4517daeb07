# After `pre-commit install`, commit with the development environment active. The hooks use its
# tools, so they agree with .ci/run.
exclude: ^tests/stored/
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: mypy
        name: mypy
        entry: python .ci/typecheck.py
        language: system
        types: [python]
        pass_filenames: false
