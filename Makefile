PYTHON ?= python3
BIN := .venv/bin
# Python compiles the few modules that are used when it first imports them.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable

# Each test that starts a process would else compile all of daoe again.
unexport PYTHONDONTWRITEBYTECODE

# A change to one of these needs a new installation, which compiles the kernel.
INSTALLED := pyproject.toml constraints.txt setup.py daoe/linalg/kernel_compiled.pyx $(wildcard daoe/linalg/compiled/*.pxi)

.PHONY: run test test-full test-peers setup lint report validate-full figures faults gate baseline bench-gate bench-kernels asv asv-gate asv-week compare problems wheel-check test-lowest docs stubs

run: .venv/.runtime
	@mkdir -p results
	$(BIN)/daoe validate ising --output results/ising-validation.nc --overwrite
	$(BIN)/daoe diffusion ising --tolerance 1% --output results/ising.nc --overwrite

test: setup
	$(BIN)/pytest tests validation --quiet --numprocesses 2 --dist loadfile

test-full: setup
	$(BIN)/pytest tests --quiet --tier full

test-peers: .venv/peers/.installed
	.venv/peers/bin/pytest tests/benchmarks/test_methods.py --quiet --noconftest --override-ini markers=full_tier --disable-warnings

test-lowest:
	bash .ci/lowest-check $(PYTHON)

setup: .venv/.development

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: $(INSTALLED) | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/.development: $(INSTALLED) | $(BIN)/python
	$(INSTALL) ".[dev]"
	@touch $@ .venv/.runtime

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

docs: setup
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

stubs: setup
	$(BIN)/python -m daoe.api.stubs

report: setup
	$(BIN)/pytest validation --report results/validation

validate-full: setup
	$(BIN)/pytest validation --tier full --report results/validation-full

figures: setup run
	$(BIN)/python -m validation.figures docs/figures
	$(BIN)/python docs/figures/how_it_works.py
	$(BIN)/daoe plot results/ising-validation.nc --output docs/figures/validation.png --overwrite
	$(BIN)/python docs/execution.py
	$(BIN)/python -m docs.figures.variational
	$(BIN)/python docs/figures/lead.py
	$(BIN)/python docs/figures/best.py

faults: setup
	$(BIN)/python -m validation.faults

gate: setup
	$(BIN)/python -m benchmarks.gates.counted

baseline: setup
	$(BIN)/python -m benchmarks.gates.counted --update

bench-gate: setup
	$(BIN)/python -m benchmarks.gates.timing $(BASE)

bench-kernels: setup
	$(BIN)/pytest benchmarks/test_kernels.py --benchmark-columns=min,median

# asv asks about the machine on its first run, unless it has been told.
ASV ?= run HEAD^!
asv: setup
	$(BIN)/asv machine --yes
	$(BIN)/asv $(ASV)

# Fails if a benchmark of HEAD is significantly slower than at BASE. BENCH is a pattern that picks benchmarks.
asv-gate:
	$(MAKE) asv ASV="continuous --interleave-rounds --factor 1.15 --bench '$(or $(BENCH),time_)' $(or $(BASE),HEAD~1) HEAD"

# Up to eight commits, spread over the last week, with their pages. Then the whole week passes the gate.
WEEK_AGO = $(or $(shell git rev-list -1 --first-parent --before="7 days ago" HEAD),HEAD~1)
asv-week:
	$(MAKE) asv ASV="run --steps 8 --record-samples $(WEEK_AGO)~1..HEAD"
	$(MAKE) asv ASV=publish
	$(MAKE) asv-gate BASE=$(WEEK_AGO)

# The peers have an environment of their own, since they need other versions than constraints.txt pins.
.venv/peers/.installed: pyproject.toml benchmarks/peer-constraints.txt
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/python -m pip install --quiet --constraint benchmarks/peer-constraints.txt --editable ".[peers]"
	@touch $@

compare: .venv/peers/.installed
	.venv/peers/bin/daoe compare $(ARGS)

problems: setup
	$(BIN)/python -m validation.problems $(NAMES) $(ARGS)

wheel-check: setup
	bash .ci/wheel-check $(PYTHONS)
