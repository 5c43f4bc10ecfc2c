# Each target does all the set-up that it needs. `make run ARGS="data=brown"` adds overrides.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-slow test-platforms lint docs install

run: .venv/.run
	$(BIN)/python -m clustlm.run +experiment=kneser_ney_lo $(ARGS)

test: install
	$(BIN)/python -m pytest -n auto -m 'not slow and not install' $(ARGS)

test-slow: install
	$(BIN)/python -m pytest -n auto --dist worksteal -m slow $(ARGS)

# Each extra alone in its newest version, and then the suite on the other Pythons and on the oldest
# versions of everything. It needs micromamba.
test-platforms:
	.ci/extras
	for platform in 3.13 3.14 lowest; do .ci/platform $$platform $(ARGS) || exit; done

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site. A broken link or anchor fails the build.
docs: .venv/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . outputs/site
	@echo "Open outputs/site/index.html"

install: .venv/.dev

.venv/.run: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt torch
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/.docs: .venv/.run
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[docs]"
	touch $@

.venv/.dev: .venv/.run
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	# pyctcdecode asks for an old numpy, but works with ours.
	$(BIN)/pip install --quiet --constraint constraints.txt --no-deps pyctcdecode
	touch $@
