# Every target does its own set-up, in .venv. Choose the interpreter with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
BIN := .venv/bin

# What setup.py compiles. .venv/built holds the list, so that a move or a removal also makes it out of date.
COMPILED := $(shell $(PYTHON) -I musik/_package.py) $(sort $(wildcard musik/compiling/*.py)) examples/phold/nodes.py
ifneq ($(COMPILED),$(shell cat .venv/built 2>/dev/null))
.PHONY: .venv/built
endif

# The tests start hundreds of interpreters, which write no bytecode, so each would compile these sources again.
# tests/conftest.py forms the groups that the workers take, and puts them in order.
define PYTEST
$(BIN)/python -m compileall -q -x tests/samples musik examples bench tests
$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup --no-loadscope-reorder
endef

.PHONY: run test test-pure test-asan test-slurm lint docs api wheel clean

run: .venv/built
	$(BIN)/musik run phold --ranks 2 --sync mixed --until 500

test: .venv/built .venv/tools
	$(PYTEST)

test-pure: .venv/built .venv/tools
	$(subst $(BIN),MUSIK_PURE=1 $(BIN),$(PYTEST))

# It builds a copy of the checkout, in build/asan. TESTS holds arguments for pytest.
test-asan:
	$(PYTHON) tests/asan.py $(TESTS)

test-slurm: .venv/built .venv/tools
	$(BIN)/pytest -q tests/slurm

lint: .venv/built .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/built .venv/tools
	$(BIN)/mkdocs build --strict

api: .venv/tools
	$(BIN)/python docs/make_api.py

# By way of a source archive, so that nothing left from an earlier build gets in. MUSIK_PURE spares the archive Cython,
# and LDSHARED keeps the path of this Python's own libraries out of the modules.
wheel:
	rm -rf build/wheel
	$(PYTHON) -m venv build/wheel
	build/wheel/bin/python -m pip install --quiet --disable-pip-version-check auditwheel build patchelf
	MUSIK_PURE=1 build/wheel/bin/python -m build --quiet --sdist --outdir build/wheel
	@echo "Compiling musik, which takes two or three minutes."
	MUSIK_PURE=0 LDSHARED="$(CC) -shared" build/wheel/bin/python -m pip wheel --quiet --disable-pip-version-check \
		--no-deps --no-cache-dir --wheel-dir build/wheel build/wheel/*.tar.gz
	PATH="$(CURDIR)/build/wheel/bin:$$PATH" auditwheel repair --strip --wheel-dir dist build/wheel/*.whl

clean:
	rm -rf .venv build dist site musik.egg-info
	find musik examples -name '*.so' -delete

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "musik needs Python 3.11 or later; name one, as in: make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }

.venv/built: pyproject.toml setup.py musik/_package.py $(COMPILED) | .venv/pyvenv.cfg
	@echo "Compiling musik, which takes two or three minutes."
	MUSIK_PURE=0 $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[mpich]"
	@echo $(COMPILED) > $@

.venv/tools: pyproject.toml | .venv/built
	$(BIN)/python -m pip install --quiet --disable-pip-version-check "pip>=25.1"
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --group dev
	@touch $@
