# Each target installs fastclear into .venv first, if it is not there yet.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test kernels bounds lowest lint site results bench bench-quick

demo: $(VENV)/.fastclear
	$(BIN)/fastclear compare banks

test: kernels
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

# The bytecode and the kernels are compiled once, before the test processes would each do it.
kernels: $(VENV)/.dev
	$(BIN)/python -m compileall -q fastclear
	$(BIN)/fastclear run dealers --paths 100000 > /dev/null
	$(BIN)/fastclear compare banks --networks 1 > /dev/null

# The kernels against their twins, with every index checked. With one thread in Numba's pool the
# work runs on Python's threads, which pass an IndexError on.
bounds: $(VENV)/.dev
	NUMBA_BOUNDSCHECK=1 NUMBA_NUM_THREADS=1 $(BIN)/pytest -q \
		tests/engine/test_simulate_paths.py tests/engine/test_simulate_books.py \
		tests/engine/test_stash.py

# The built wheel, away from the checkout, with the lowest version of each dependency.
lowest:
	PYTHON=$(PYTHON) .ci/lowest

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a searchable site, in site/. A broken link or reference fails it.
site: $(VENV)/.dev
	$(BIN)/zensical build --strict --clean

# The reference page of results' tables, from their declarations. A test checks that it is current.
results: $(VENV)/.fastclear
	PYTHONUTF8=1 $(BIN)/python tools/results_page.py > docs/results.md

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

# Checks that every benchmark runs. Its figures mean nothing. Never run two of asv at once: each
# rewrites ~/.asv-machine.json and .asv/results, and the other may find them empty.
bench-quick: export FASTCLEAR_BENCHMARK_SECONDS = 0.05
bench-quick: $(VENV)/.dev
	$(BIN)/python -m benchmarks
	$(BIN)/python -m benchmarks calls
	$(BIN)/asv machine --yes > /dev/null
	$(BIN)/asv run --python=same --quick -e

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("fastclear needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.fastclear: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

# The outside peer brings scikit-learn and statsmodels, and holds pandas below version 3.
$(VENV)/.bench: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[bench]'
	touch $@ $(VENV)/.fastclear

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ $(VENV)/.fastclear
