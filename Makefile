# Every target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install -qq --disable-pip-version-check --constraint constraints.txt

# Compiling every module of every package takes longer than compiling those that are imported. So
# pip leaves that to Python, which must then be allowed to keep what it compiles.
PIP += --no-compile
unexport PYTHONDONTWRITEBYTECODE

SYSTEM_PYTHON ?= /usr/bin/python3
QUICK := -q -n auto --dist loadfile -m "not slow"
LINKS := $(addprefix iirforge/,model quant hdl sim)

.PHONY: example test test-slow test-oldest lint links

example: .venv/product
	$(BIN)/iirforge build examples/audio_lowpass.toml -o build/audio_lowpass
	$(BIN)/iirforge verify build/audio_lowpass

test: .venv/tools
	$(BIN)/pytest $(QUICK)

test-slow: .venv/synthesis
	$(BIN)/pytest -q -n auto -m slow

# The quick tests again, on the system's Python and the lowest versions that pyproject.toml allows.
# Those are deprecated by the libraries that they use in turn, which is no fault of ours.
test-oldest: .venv-oldest/tools
	.venv-oldest/bin/pytest $(QUICK) -W ignore::DeprecationWarning

lint: .venv/synthesis
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The four folders install inside `iirforge`. With these links, mypy and editors find them there.
links: $(LINKS)
$(LINKS):
	ln -s ../$(@F) $@

# The pip of constraints.txt reads an index twice as fast as the one that comes with Python 3.11.
.venv/empty: pyproject.toml constraints.txt | $(LINKS)
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "iirforge needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(PIP) pip
	touch $@

.venv/product: .venv/empty
	$(PIP) --editable .
	touch $@

.venv/tools: .venv/empty
	$(PIP) --editable ".[test]"
	touch .venv/product $@

.venv/synthesis: .venv/tools
	$(PIP) --editable ".[lint,synth,cluster,fusesoc]"
	touch $@

.venv-oldest/tools: pyproject.toml constraints.txt .ci/oldest.py
	$(SYSTEM_PYTHON) -m venv --clear .venv-oldest
	.venv-oldest/bin/python .ci/oldest.py > .venv-oldest/pins.txt
	.venv-oldest/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint .venv-oldest/pins.txt --editable ".[test]"
	touch $@
