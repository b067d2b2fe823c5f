# Every target makes the environment that it needs, in .venv. hnswlib and Annoy need a C++ compiler to install.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Every job is a new process, which would otherwise compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: data bench demo test test-slow test-kernels test-lowest test-bounds test-paths test-arm test-gpu test-gpu-interpreted lint format wheel-check install dev clean
.PHONY: index-fixtures figures reference comparisons gpu regression regression-run regression-update

demo: install
	$(BIN)/cakes-bench run demo --offline

# A file's tests share their kernels, so they go to one worker, which compiles each once. The disk cache serves the rest.
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile
test: dev
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: dev
	$(PYTEST) -m slow $(ARGS)

# Each of these compiles the kernels again. .ci/run skips them for as long as the checksum holds.
test-kernels: test-lowest test-paths test-gpu-interpreted
	$(BIN)/python .ci/kernels.py >.ci/kernels.sha256

test-lowest: dev
	PYTHON=$(PYTHON) UV=$(BIN)/uv .ci/lowest

# The quick tests of the core, with each access to an array checked.
test-bounds: dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q -p no:cacheprovider -m "not slow" tests/core tests/storage

# Every kernel as it is compiled for AVX2 and AVX-VNNI, if this processor has them, and with no special instructions.
test-paths: dev
	! grep -qsw avx2 /proc/cpuinfo || NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma EXPECTED_BYTE_PATH=avx2 \
		$(BIN)/pytest -q -p no:cacheprovider tests/core/test_kernels.py
	! grep -qsw avx_vnni /proc/cpuinfo || NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma,+avxvnni EXPECTED_BYTE_PATH=avxvnni \
		$(BIN)/pytest -q -p no:cacheprovider tests/core/test_kernels.py -k 'products_are_right or largest_sums'
	NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES= EXPECTED_BYTE_PATH=portable \
		$(BIN)/pytest -q -p no:cacheprovider tests/core/test_kernels.py

test-gpu: $(VENV)/.installed-gpu
	TEST_DEVICE=cuda $(BIN)/pytest -q -p no:cacheprovider tests/gpu $(ARGS)

# The same tests with no GPU: the kernels in Triton's interpreter, and the searches on the kernels' PyTorch twins.
test-gpu-interpreted: $(VENV)/.installed-gpu
	$(BIN)/pytest -q -p no:cacheprovider tests/gpu $(ARGS)

test-arm: dev
	PYTHON=$(BIN)/python scripts/test_arm.sh

# Builds the real data sets from Debian's packages, and names any that are missing: see docs/datasets.md.
data: dev
	$(BIN)/python -m scripts.build_data --install $(ARGS)

# What no config can measure. For example: make bench ARGS=startup
bench: dev
	$(BIN)/python -m scripts.bench $(ARGS)

# Draws each folder under results/ into its figures/, and writes the manual's tables and charts from the committed ones.
figures: install
	$(BIN)/python -m scripts.manual
	@status=0; for folder in results/*/; do $(BIN)/cakes-bench figures "$$folder" || status=1; done; exit $$status

# These three remake the committed results, and need `make data`. Run one again to resume, or name some of its runs:
# make reference RUNS="silva-93 radio-synthetic"
include results/runs.mk
gpu: $(VENV)/.installed-gpu
reference comparisons gpu: dev
	$(MAKE) --keep-going $(addprefix $@/,$(or $(RUNS),$($@)))

reference comparisons: export CAKES_BENCH_MACHINE ?= reference
reference comparisons: export GLIBC_TUNABLES ?= glibc.malloc.hugetlb=1
reference/%:
	$(BIN)/cakes-bench run $(or $($@),$*) --set name=$* --out results/$@ $(ARGS)
comparisons/%:
	$(BIN)/cakes-bench run --set build_threads=2 $(or $($@),$*) --set name=$* --max-multiplier 1 --out results/$@ $(ARGS)
gpu/%:
	CAKES_BENCH_MACHINE=gpu $(BIN)/cakes-bench run $($@) --set name=$* --out results/$@ $(ARGS)

# Another processor or library may build other trees. Between seeds, counts differ by up to 11% and recalls by 0.01.
regression: regression-run
	$(BIN)/cakes-bench check build/regression --against tests/regression --distance-tolerance 0.15

# Checking the run against itself refuses a table in which an exact search is wrong.
regression-update: regression-run
	$(BIN)/cakes-bench check build/regression --against build/regression
	cp build/regression/search.parquet tests/regression/

# From nothing, since a change to the harness, unlike one to the library, reruns no finished job.
regression-run: export CAKES_BENCH_MACHINE = regression
regression-run: dev
	rm -rf build/regression
	$(BIN)/cakes-bench run tests/regression/*.yaml --offline --out build/regression --data-dir build/regression/data

# Run after raising the version of a @stored structure: see docs/architecture.md.
index-fixtures: dev
	cd tests && $(abspath $(BIN))/python -m storage.record

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# Builds the wheel, installs it alone in a new environment, and runs the demo away from the checkout.
wheel-check: dev
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(BIN)/uv build --quiet --python $(BIN)/python --out-dir "$$scratch"; \
	$(PYTHON) -m venv --without-pip "$$scratch/venv"; \
	$(BIN)/uv pip install --quiet --python "$$scratch/venv/bin/python" "$$scratch"/*.whl; \
	cd "$$scratch"; \
	venv/bin/cakes-bench run demo --offline --data-dir data

install: $(VENV)/.installed
dev: $(VENV)/.installed-dev

# uv installs several times as fast as pip. It does not read pip's settings: name a private index in UV_DEFAULT_INDEX.
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python
$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

$(VENV)/.installed: pyproject.toml | $(BIN)/uv
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/uv
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.installed

# TORCH can name a version, such as one that is built for the CPU alone.
$(VENV)/.installed-gpu: $(VENV)/.installed-dev
	$(BIN)/pip install --quiet --no-compile --editable '.[gpu-peers]' $(TORCH)
	touch $@

clean:
	rm -rf $(VENV) build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache
