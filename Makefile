PYTHON ?= python3
BIN := .venv/bin

.PHONY: leaderboard test benchmark format

leaderboard: .venv/core.stamp
	$(BIN)/water-bench leaderboard

test: .venv/all.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto

benchmark: .venv/all.stamp
	$(BIN)/python tools/benchmark.py

format: .venv/all.stamp
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Water Envs needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/core.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/all.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e ".[rl,cluster,global,dev]"
	touch $@ .venv/core.stamp
