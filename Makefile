PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest

.PHONY: demo docs test test-lowest lint stubs install

demo: install
	$(BIN)/probewise demo

# Many tests start a process. Where Python may not write bytecode, each would compile the source.
test: install
	$(BIN)/python -m compileall -q api pipeline learners features datasets policies
	$(BIN)/pytest -n auto --dist loadfile

# The lowest version that pyproject.toml allows of each direct dependency.
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -n auto --dist loadfile

$(LOWEST)/installed: pyproject.toml | install
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(LOWEST)/bin/python --resolution lowest-direct --editable ".[dev]"
	touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" bash .ci/check-source

stubs: install
	$(BIN)/python scripts/make_stubs.py > api/stub.partial && mv api/stub.partial api/__init__.pyi

docs: install
	$(BIN)/python scripts/docs_reference.py
	$(BIN)/zensical build --strict

install: $(VENV)/installed

# uv installs in seconds what takes pip minutes.
$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --constraint constraints.txt --editable ".[dev]"
	touch $@
