PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest/bin
EXTRAS := rl,cluster,global,data,networks,jax,dev
PYTEST := -m pytest -n auto
export OMP_NUM_THREADS := 1

.PHONY: leaderboard test test-all test-oldest docs benchmark format

leaderboard: .venv/core.stamp
	$(BIN)/water-bench leaderboard

test: .venv/all.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python $(PYTEST) -m "not slow"

test-all: test docs
	$(BIN)/python $(PYTEST) -m slow

# The quick tests and a leaderboard, on the lowest versions that pyproject.toml allows.
test-oldest: .venv-oldest/all.stamp
	$(OLDEST)/python $(PYTEST) -m "not slow"
	$(OLDEST)/water-bench leaderboard SurgeTank-v0 QuadrupleTank-v0 Nitrification-v0 TreatmentPlant-v0

docs: .venv/all.stamp
	$(BIN)/mkdocs build --strict

benchmark: .venv/all.stamp
	$(BIN)/python tools/benchmark.py

format: .venv/all.stamp
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

$(BIN)/pip $(OLDEST)/pip:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Water Envs needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(@:/bin/pip=)

.venv/core.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[data,networks]"
	touch $@

.venv/all.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e ".[$(EXTRAS),docs]"
	touch $@ .venv/core.stamp

.venv-oldest/all.stamp: pyproject.toml constraints.txt | $(OLDEST)/pip
	$(OLDEST)/python tools/oldest_versions.py > .venv-oldest/versions.txt
	$(OLDEST)/pip install --quiet -c constraints.txt -c .venv-oldest/versions.txt -e ".[$(EXTRAS)]"
	touch $@
