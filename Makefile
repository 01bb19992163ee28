PYTHON ?= python3
BIN := .venv/bin

# The development install compiles no bytecode, so Python must be free to keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: bench browser demo docs install-dev lint reference reproduce space trust
.PHONY: test test-slow test-studies

# Two invasions: New Zealand on the array engine, and Australia on the Mesa engine.
demo: .venv/.installed
	$(BIN)/thistle run nodding-thistle --scenario new-zealand
	$(BIN)/thistle run nodding-thistle --scenario australia --engine mesa

# The manual, as a site that can be searched: open build/manual/index.html.
docs: .venv/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/manual

# Rewrites docs/concepts/reproduction.md and its figures.
reproduce: .venv/.installed-dev
	$(BIN)/python experiments/reproduce.py

# Rewrites docs/reference/api.md.
reference: .venv/.installed-dev
	$(BIN)/python docs/write_reference.py

# Rewrites docs/concepts/trust.md.
trust: .venv/.installed
	$(BIN)/python experiments/when_to_trust.py

# The figures of docs/concepts/space.md: invasions on cells of several sizes, and at half the grain.
space: .venv/.installed
	$(BIN)/python experiments/cell_size.py

# The figures of docs/concepts/speed.md, which are also saved in build/speed.md.
# RANGESHIFTER=PATH and SLIM=PATH add those programs. ROWS="NAME ..." runs only some groups of rows.
bench: .venv/.installed
	$(BIN)/python benchmarks/bench.py $(ROWS) --save build/speed.md \
		$(if $(RANGESHIFTER),--rangeshifter "$(RANGESHIFTER)") $(if $(SLIM),--slim "$(SLIM)")

# A file's tests go to one process, so that its fixtures are built once. tests/conftest.py puts
# the slowest files first.
PYTEST := $(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder

# The quick tests. SLOW=1 adds the slow ones to the same run.
test: .venv/.installed-dev
	$(PYTEST) -m "not study$(if $(SLOW),, and not slow)"

test-slow: .venv/.installed-dev
	$(PYTEST) -m "slow and not study"

# The long statistical studies. Each has a quick version among the other tests.
test-studies: .venv/.installed-dev
	$(BIN)/pytest -n auto --dist worksteal -m study

# Chromium, for the slow tests of the playback page and the live app. Debian's package name.
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo)
browser:
	@command -v chromium || command -v chromium-browser || command -v google-chrome || \
		{ $(AS_ROOT) apt-get update -qq && \
		$(AS_ROOT) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq chromium; }

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install-dev: .venv/.installed-dev

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"thistle-abm needs Python 3.11 or later. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	@touch $@ .venv/.installed
