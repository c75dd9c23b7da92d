# Every target sets up what it needs in .venv. Spark's tests also need Java 17 or newer.
PYTHON ?= python3
VENV ?= .venv
export PATH := $(abspath $(VENV))/bin:$(PATH)

NATIVE := $(shell find _native -type f)
CXX_SOURCES := $(filter %.cpp %.hpp %.cu %.cuh,$(NATIVE)) tests/cuda/shim.hpp
OLDEST_COMPILERS ?= g++-11 clang++-13
PIP := $(VENV)/bin/python -m pip install --quiet

WHEEL_PYTHON ?= $(VENV)/bin/python
WHEELS ?= dist

.PHONY: demo test test-native test-installs lint format doc benchmark wheel clean
.PHONY: test-release test-arm test-assembly test-compilers test-march test-cross test-wheels

demo: $(VENV)/.package
	$(VENV)/bin/python examples/demo.py

# One thread for each worker; the tests of threading set their own number.
test: $(VENV)/.package $(VENV)/.group-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(VENV)/bin/pytest -q -n auto --maxprocesses 4 --dist loadgroup $(ARGS)

test-native: $(VENV)/.group-build
	$(VENV)/bin/cmake -S _native -B build/sanitized -G Ninja -DRANDLA_PYTHON=OFF -DRANDLA_TESTS=ON -DRANDLA_SANITIZE=ON
	$(VENV)/bin/cmake --build build/sanitized
	build/sanitized/native_tests
	build/sanitized/integer_tests

# ARM's integer kernels, cross-compiled and emulated. Needs g++ for aarch64, and qemu-user.
test-arm: $(VENV)/.group-build
	$(VENV)/bin/cmake -S _native -B build/arm -G Ninja -DRANDLA_PYTHON=OFF -DRANDLA_TESTS=ON \
	  -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
	  -DCMAKE_CXX_FLAGS=-O1 -DCMAKE_EXE_LINKER_FLAGS=-static
	$(VENV)/bin/cmake --build build/arm --target integer_tests
	qemu-aarch64 -cpu max build/arm/integer_tests

# Needs clang++, and g++ for both x86-64 and aarch64.
test-assembly: $(VENV)/.group-build
	$(VENV)/bin/python tools/check_assembly.py $(ARGS)

# Builds with the versions that _native/compilers.cmake declares; unoptimised, for speed.
test-compilers: $(VENV)/.group-build
	set -e; for compiler in $(OLDEST_COMPILERS); do \
	  $(VENV)/bin/cmake -S _native -B build/$$compiler -G Ninja -DCMAKE_CXX_COMPILER=$$compiler \
	    -DPython_EXECUTABLE=$(abspath $(VENV))/bin/python \
	    -Dnanobind_DIR=$$($(VENV)/bin/python -m nanobind --cmake_dir); \
	  $(VENV)/bin/cmake --build build/$$compiler; \
	done

test-installs: $(VENV)/.group-build
	bash .ci/installs

# Distributions and conda set such flags. They reach the files that have flags of their own.
test-march: $(VENV)/.group-build
	set -e; for level in x86-64-v2 x86-64-v3 x86-64-v4 native; do \
	  CXXFLAGS=-march=$$level $(VENV)/bin/cmake -S _native -B build/$$level -G Ninja \
	    -DRANDLA_PYTHON=OFF -DCMAKE_BUILD_TYPE=Release; \
	  $(VENV)/bin/cmake --build build/$$level; \
	done

test-cross: $(VENV)/.group-build $(VENV)/.group-release
	bash .ci/cross

# Needs Python 3.11, 3.12 and 3.13, or micromamba to fetch them.
test-wheels: $(VENV)/.group-release
	bash .ci/wheels

test-release:
	bash .ci/release

# Its manylinux tag follows this machine's C library; cibuildwheel's containers have an older one.
wheel: $(VENV)/.group-release
	rm -rf build/wheel
	$(WHEEL_PYTHON) -m pip wheel --quiet --no-deps --wheel-dir build/wheel .
	$(VENV)/bin/auditwheel repair --wheel-dir $(WHEELS) build/wheel/*.whl

lint: $(VENV)/.package $(VENV)/.group-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache
	$(VENV)/bin/clang-format --dry-run --Werror $(CXX_SOURCES)

format: $(VENV)/.group-lint
	$(VENV)/bin/ruff format .
	$(VENV)/bin/clang-format -i $(CXX_SOURCES)

doc: $(VENV)/.package $(VENV)/.group-doc
	$(VENV)/bin/sphinx-build -q -W --keep-going doc doc/_build

benchmark: $(VENV)/.package $(VENV)/.group-test $(VENV)/.group-bench
	$(VENV)/bin/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) build dist doc/_build doc/auto_examples doc/generated

$(VENV)/.created:
	$(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=25.1"
	touch $@

$(VENV)/.group-%: pyproject.toml $(VENV)/.created
	$(PIP) --group $*
	touch $@

$(VENV)/.package: $(VENV)/.group-build $(NATIVE)
	$(PIP) --no-build-isolation --config-settings build-dir=build/dev --editable .
	touch $@
