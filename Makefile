PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-quick test-slow test-oldest lint site

demo: .venv/.runtime
	$(BIN)/equilane compare sioux-falls-ej

test: .venv/.dev
	$(BIN)/pytest --numprocesses 2 -m "not slow"

test-quick: .venv/.dev
	$(BIN)/pytest --numprocesses 2 -m "quick and not slow and not reference"

test-slow: .venv/.dev
	$(BIN)/pytest --numprocesses 2 -m slow

test-oldest:
	folder=$$(mktemp -d) && trap 'rm -r "$$folder"' EXIT && $(PYTHON) -m venv "$$folder" && \
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([0-9.]*\).*",/\1==\2/p' pyproject.toml >"$$folder/oldest.txt" && \
	"$$folder/bin/python" -m pip install --quiet --constraint "$$folder/oldest.txt" --editable ".[dev]" && \
	"$$folder/bin/pytest" --numprocesses 2

site: .venv/.dev
	$(BIN)/python docs/site/build.py build/site

# mypy and import-linter take a package's name from its folder, so they see the checkout through a link.
lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	folder=$$(mktemp -d) && trap 'rm -r "$$folder"' EXIT && ln -s "$(CURDIR)" "$$folder/equilane" && \
	cd "$$folder" && equilane/$(BIN)/mypy --strict --config-file equilane/pyproject.toml \
		--cache-dir equilane/.mypy_cache -p equilane && \
	PYTHONPATH=. equilane/$(BIN)/lint-imports --no-cache --config equilane/pyproject.toml

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@ .venv/.runtime
