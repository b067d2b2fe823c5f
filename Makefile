# Every target makes the environment that it needs, in .venv. hnswlib and Annoy need a C++ compiler to install.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: data bench demo test test-bounds lint format wheel-check install dev clean

demo: install
	$(BIN)/cakes-bench run demo --offline

test: dev
	$(BIN)/pytest -q

test-bounds: dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q -p no:cacheprovider tests/core

# Builds the real data sets from Debian's packages, and names any that are missing: see docs/data.md.
data: dev
	$(BIN)/pip install --quiet opencv-python-headless safetensors 'tokenizers<1'
	$(BIN)/pip install --quiet --no-deps wordllama
	$(BIN)/python -m scripts.build_data $(ARGS)

# For example: make bench ARGS="ratios --dataset random"
bench: dev
	$(BIN)/python -m benchmarks $(ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# Builds the wheel, installs it alone in a new environment, and runs the demo away from the checkout.
wheel-check: dev
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(BIN)/python -m build --outdir "$$scratch" . >"$$scratch/build.log" 2>&1 || { cat "$$scratch/build.log"; exit 1; }; \
	$(PYTHON) -m venv "$$scratch/venv"; \
	cd "$$scratch"; \
	venv/bin/pip install --quiet --no-compile ./*.whl; \
	venv/bin/cakes-bench run demo --offline --data-dir data

install: $(VENV)/.installed
dev: $(VENV)/.installed-dev

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	touch $@

$(VENV)/.installed: pyproject.toml | $(VENV)/.created
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/.created
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed

clean:
	rm -rf $(VENV) build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache
