# Every target sets up .venv first. Choose its Python with `make PYTHON=python3.12 ...`.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint paper bench stress figures clean

run: .venv/.installed
	$(BIN)/hemsim compare missions/paper-parallel.yaml missions/paper-series.yaml --out results/compare
	$(BIN)/hemsim simulate missions/paper-parallel.yaml

test: .venv/.installed-dev
	$(BIN)/pytest -n auto

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

paper: .venv/.installed-dev
	$(BIN)/python -m benchmarks.study

# `make bench ONLY="failures cells"` measures only those groups of rows.
bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks.speed $(ONLY)

stress: .venv/.installed-dev
	$(BIN)/python -m verification.stress.power_split
	$(BIN)/python -m verification.stress.stops
	$(BIN)/python -m verification.stress.limits failures
	$(BIN)/python -m verification.stress.limits cells
	$(BIN)/python -m verification.stress.mixed
	$(BIN)/python -m verification.stress.days
	$(BIN)/python -m verification.stress.worst_case

# After `make paper bench`, refreshes the pictures that the docs show.
figures:
	cp results/paper/printed-curves.png results/paper/strategies-parallel.png docs/figures/
	cp results/bench/solve-time.png docs/figures/

clean:
	rm -rf .venv build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hemsim needs Python 3.11 or newer")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
