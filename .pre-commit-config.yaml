# The tools come from .venv, so a commit is checked by the very versions that CI uses.
repos:
  - repo: local
    hooks:
      - id: lint
        name: format, style and types
        entry: make lint
        language: system
        pass_filenames: false
        files: \.py$|^pyproject\.toml$
