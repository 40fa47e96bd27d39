PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo docs test lint stubs install

demo: install
	$(BIN)/probewise demo

test: install
	$(BIN)/pytest -n auto --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" bash .ci/check-source

stubs: install
	$(BIN)/python scripts/make_stubs.py > api/stub.partial && mv api/stub.partial api/__init__.pyi

docs: install
	$(BIN)/mkdocs build

install: $(VENV)/installed

# uv installs in seconds what takes pip minutes.
$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --constraint constraints.txt --editable ".[dev]"
	touch $@
