PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Pinned, so that a CPU build already at hand is not replaced by a newer CUDA one.
TORCH ?= torch==2.13.0

.PHONY: demo test test-arrays lint docs benchmark

demo: $(VENV)/.base
	$(BIN)/splitting demo

test: $(VENV)/.test
	$(BIN)/pytest -n auto --dist worksteal

test-arrays: $(VENV)/.test
	$(BIN)/pip install --quiet "$(TORCH)" jax
	$(BIN)/pytest -n auto -k "torch or jax"

lint: $(VENV)/.lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

benchmark:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --editable . --requirement benchmarks/peers.txt
	.venv-peers/bin/python -m benchmarks.speed

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.%: pyproject.toml $(VENV)/.base
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
