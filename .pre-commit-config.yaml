# The hooks use the tools that `make lint` installs into .venv, so their versions match CI's.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi]
      - id: cython-lint
        name: cython-lint
        entry: sh -c 'PATH=".venv/bin:$PATH" cython-lint "$@"' --
        language: system
        files: \.(pyx|pxi)$
