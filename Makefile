# Every target sets up what it needs in a local venv, and runs against the installed wheel.

PYTHON ?= python3
VENV ?= .venv
BENCH ?= bench
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

SOURCES := pyproject.toml meson.build meson.options \
	$(shell find kernels src -type f -not -path '*/__pycache__/*')
INSTALL := $(BIN)/pip install --quiet --no-build-isolation -Cbuild-dir=$(VENV)/build
SANITIZED := build/sanitized
KERNEL_TESTS := tests/operators tests/methods tests/kernels/test_wsteps.py tests/kernels/test_sparse_model.py \
	tests/api/test_prepared.py tests/api/test_prepared_p*.py tests/c/test_statuses.py

# The tests of the kernels that use vectors. Under emulation, a whole cokriging takes minutes.
ARM_TESTS := tests/operators tests/kernels/test_wsteps.py tests/kernels/test_sparse_model.py \
	tests/methods/test_formulations.py \
	tests/api/test_prepared.py::test_it_solves_what_interpolate_does

.PHONY: demo test lint docs samples bench clang arm sanitize fuzz wheel clean

demo: $(VENV)/installed
	$(BIN)/ttfill demo

# One thread a process: the tests share the cores, and ask for more where they test threads.
test: $(VENV)/extra-test $(VENV)/extra-obspy $(VENV)/extra-dask $(VENV)/extra-parquet
	OMP_NUM_THREADS=1 $(BIN)/pytest --quiet -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/extra-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/cython-lint kernels examples
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

docs: $(VENV)/extra-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

samples: $(VENV)/extra-test
	$(BIN)/pytest --quiet docs

bench: $(VENV)/extra-test $(VENV)/extra-bench $(VENV)/extra-cholmod build/earlier
	$(BIN)/pytest $(BENCH) --quiet --benchmark-quiet --page=docs/benchmarks.md

clang: $(VENV)/extra-test
	CC=clang $(BIN)/pip install --quiet --no-build-isolation --no-deps --upgrade \
		--target build/clang/site -Cbuild-dir=build/clang/build .
	PYTHONPATH=build/clang/site $(BIN)/pytest --quiet tests/kernels/test_dispatch.py \
		tests/kernels/test_wsteps.py tests/kernels/test_sparse_model.py tests/operators

arm: $(VENV)/tools
	.ci/arm --quiet -n auto --maxprocesses 4 $(ARM_TESTS)

# Python and NumPy never free some of what they allocate, so leaks are not looked for.
sanitize: $(VENV)/extra-test
	$(BIN)/pip install --quiet --no-build-isolation --no-deps --upgrade --target $(SANITIZED)/site \
		-Cbuild-dir=$(SANITIZED)/build -Csetup-args=-Dboundscheck=true -Csetup-args=-Doptimization=1 \
		-Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false .
	PYTHONPATH=$(SANITIZED)/site ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=halt_on_error=1 \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --capture=sys -n auto --maxprocesses 4 \
		-W error::pytest.PytestUnraisableExceptionWarning $(KERNEL_TESTS)

fuzz: $(VENV)/extra-test
	$(BIN)/pip install --quiet atheris
	$(BIN)/python fuzz/readers.py -max_total_time=300

# The sdist holds what is committed, and the wheel is built from the sdist.
wheel: $(VENV)/tools
	$(BIN)/pip install --quiet build auditwheel patchelf
	rm -rf dist wheelhouse
	$(BIN)/python -m build
	$(BIN)/auditwheel repair dist/*.whl

clean:
	rm -rf $(VENV) build dist wheelhouse ttfill-demo

# Version 0.3.0, which the benchmarks time beside today's.
build/earlier: | $(VENV)/tools
	rm -rf $@-source && mkdir -p $@-source
	git archive e2c3807 | tar -x -C $@-source
	$(BIN)/pip install --quiet --no-build-isolation --no-deps --target $@ ./$@-source
	rm -rf $@-source

$(VENV)/tools:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet 'pip>=23.1' 'meson-python>=0.16' 'Cython>=3.1' ninja
	touch $@

$(VENV)/installed: $(VENV)/tools $(SOURCES)
	$(INSTALL) .
	touch $@

# Apart from the package, because scikit-sparse needs a build environment of its own.
$(VENV)/extra-%: $(VENV)/installed
	$(BIN)/python -c "import tomllib; extras = tomllib.load(open('pyproject.toml', 'rb'))['project']\
	['optional-dependencies']; print(*extras['$*'], sep='\n')" > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	mv $@.txt $@
