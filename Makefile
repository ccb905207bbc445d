PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := .venv-lowest
# Pinned, so that a CPU build already at hand is not replaced by a newer CUDA one.
TORCH ?= torch==2.13.0

.PHONY: demo test test-arrays test-lowest lint docs benchmark

demo: $(VENV)/.base
	$(BIN)/splitting demo

test: $(VENV)/.test
	$(BIN)/pytest -n auto --dist worksteal

test-arrays: $(VENV)/.test
	$(BIN)/pip install --quiet "$(TORCH)" jax
	$(BIN)/pytest -n auto -k "torch or jax"

# Pins each dependency to its floor, which it must have. The command is tried before the tests'
# packages are installed, since they could stand in for a dependency that is not declared.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) -c "import tomllib; \
	  project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	  needs = project['dependencies'] + project['optional-dependencies']['nufft']; \
	  assert all('>=' in need for need in needs), 'a dependency has no floor'; \
	  print(*(need.replace('>=', '==') for need in needs), sep='\n')" > $(LOWEST)/floors.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/floors.txt .
	$(LOWEST)/bin/python -I -c "import pylops, pyproximal"
	$(LOWEST)/bin/splitting demo --quiet --output $(LOWEST)/demo.png
	$(LOWEST)/bin/splitting denoise $(LOWEST)/demo.png $(LOWEST)/demo.tif --weight 0 --quiet
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/floors.txt --editable ".[test]"
	$(LOWEST)/bin/pytest -n auto --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

# Optional: IMAGE=a photograph, PROGRAMS and SCANS=folders of those, SECTIONS=some sections' names.
benchmark:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --editable . --requirement benchmarks/peers.txt
	.venv-peers/bin/python -m benchmarks $(SECTIONS) $(if $(IMAGE),--image "$(IMAGE)") \
	  $(if $(PROGRAMS),--programs "$(PROGRAMS)") $(if $(SCANS),--scans "$(SCANS)")

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.%: pyproject.toml $(VENV)/.base
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
