PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-fast lint docs install lock

demo: install
	$(BIN)/opcap demo

# In file order the slow service tests start early, and no worker is left waiting for them at the end.
# They mostly wait for their servers, so two cores have room for three workers.
test: install
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

# For use while working: without the servers, the browser and the long statistical tests.
test-fast: install
	$(BIN)/pytest -n 2 -m "not slow"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning fails the build, and a broken link or anchor is one.
docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

install: .venv/installed

# Without compiled bytecode Prefect's server starts several times slower.
.venv/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.lock -e .
	$(BIN)/python -m compileall -q opcap opcap_cli flows tasks expectations warehouse
	touch $@

lock:
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml -o requirements.lock
