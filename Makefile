# Needs python3 (3.11 or newer, with venv and headers) and GCC or Clang. Everything else is
# installed into .venv. See docs/development.md.

PYTHON ?= python3
JOBS ?= $(shell nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
# For example INSTRUCTION_SETS=baseline. Empty builds every core that CMakeLists.txt lists.
INSTRUCTION_SETS ?=
ARGS ?=
# For `make versions`: the last of each that runs, among those of pyenv and on the path.
find_python = $(shell for p in $$(ls -d $${PYENV_ROOT:-$$HOME/.pyenv}/versions/*/bin/python3 \
	2>/dev/null) python3 $$(seq -f python3.%g 11 20); do $$p -c 'import sys; \
	print(sys.version.split()[0], sys.executable)' 2>/dev/null; done \
	| grep '^$(1)' | sort -V | tail -n 1 | cut -d ' ' -f 2-)
OLDEST_PYTHON ?= $(or $(call find_python,3\.11\.),python3.11)
NEWEST_PYTHON ?= $(call find_python,3\.)

VENV := .venv
BIN := $(VENV)/bin
# The build looks for CMake and Ninja on the path, and the tests for the koopdde command.
export PATH := $(abspath $(BIN)):$(PATH)
export CMAKE_BUILD_PARALLEL_LEVEL ?= $(JOBS)

PIP_INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
CORES := $(if $(INSTRUCTION_SETS),"-Ccmake.define.KOOPDDE_INSTRUCTION_SETS=$(INSTRUCTION_SETS)",\
	-Ccmake.args=-UKOOPDDE_INSTRUCTION_SETS)
# No isolation and a lasting build folder, so that only changed C++ is compiled again.
BUILD := $(PIP_INSTALL) --no-build-isolation $(CORES)
# The workers share the cores, so their idle threads must sleep.
PYTEST := OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 \
	$(BIN)/python -m pytest -n $(JOBS) --maxprocesses=8 --dist=worksteal

CPP := $(shell find cpp -name '*.[ch]pp')
# Folders are listed too, so that removing a file counts as a change.
SOURCES := $(shell find cpp python -name __pycache__ -prune -o ! -name '*.so' -print)
TIDIED := build/tidy/kernels.ok build/tidy/bindings.ok

.PHONY: demo test install lint tidy format docs tutorials bench sanitize versions oldest newest \
	wheel clean always
.DELETE_ON_ERROR:

demo: install
	$(BIN)/koopdde demo $(ARGS)

test: lint $(VENV)/test.group
	$(PYTEST) $(ARGS)

install: $(VENV)/installed

lint: install $(VENV)/lint.group
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	@echo clang-format && $(BIN)/clang-format --dry-run --Werror $(CPP)
	@$(MAKE) --no-print-directory -j$(JOBS) tidy

format: $(VENV)/lint.group
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP)

# From scratch each time, since Sphinx warns only of the pages that it reads again.
docs: install $(VENV)/docs.group
	rm -rf build/docs docs/reference
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/docs/.doctrees docs build/docs
	@echo "The manual is in build/docs/index.html."

# Rewrites the pictures and the printed output of these pages.
tutorials: install
	for page in README.md docs/model.md docs/noise.md docs/inputs.md docs/tutorials/*.md; do \
		MPLBACKEND=Agg $(BIN)/python tests/docs/pages.py --refresh $$page || exit; done

# These two variables pin OpenBLAS to old kernels, which would slow the baselines.
bench: install $(VENV)/bench.group
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python bench/throughput.py --again $(ARGS)

# Python is not instrumented: the runtimes must be preloaded, and it frees little at exit.
sanitize: install $(VENV)/test.group
	rm -rf build/sanitize/site
	$(BUILD) -Cbuild-dir=build/sanitize/core -Ccmake.define.KOOPDDE_SANITIZE=ON \
		-Cinstall.strip=false --no-deps --target build/sanitize/site .
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
		PYTHONPATH="$(CURDIR)/build/sanitize/site" $(PYTEST) --capture=sys tests/core $(ARGS)

versions: oldest newest

oldest newest:
	INSTRUCTION_SETS='$(INSTRUCTION_SETS)' JOBS=$(JOBS) bash .ci/check-versions $@ \
		'$(if $(filter oldest,$@),$(OLDEST_PYTHON),$(NEWEST_PYTHON))' $(ARGS)

wheel: $(VENV)/release.group
	rm -rf dist wheelhouse
	$(BIN)/python -m build $(CORES)
	$(BIN)/auditwheel repair --disable-isa-ext-check -w wheelhouse dist/*.whl
	bash .ci/check-release wheelhouse/*.whl dist/*.tar.gz $(ARGS)

clean:
	rm -rf $(VENV) build dist wheelhouse docs/reference .hypothesis .*_cache

$(VENV)/created:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or \
		sys.exit("koopdde needs Python 3.11 or newer. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(PIP_INSTALL) 'pip>=25.1'
	@touch $@

$(VENV)/%.group: pyproject.toml $(VENV)/created
	$(PIP_INSTALL) --group $*
	@touch $@

$(VENV)/build-tools: pyproject.toml $(VENV)/created
	@$(BIN)/python -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb")); \
		print("cmake", "ninja", *project["build-system"]["requires"], sep="\n")' > $@.txt
	$(PIP_INSTALL) -r $@.txt
	@touch $@

# Written only when the choice of cores changes, which then counts as a change of source.
$(VENV)/cores: always | $(VENV)/created
	@echo '$(INSTRUCTION_SETS)' | cmp -s - $@ || echo '$(INSTRUCTION_SETS)' > $@

$(VENV)/installed: $(SOURCES) CMakeLists.txt $(wildcard cmake/*) $(VENV)/build-tools $(VENV)/cores
	@echo "Installing koopdde. Compiling the core takes a few minutes the first time."
	$(BUILD) -Cbuild-dir=build/core '.[dask]'
	@touch $@

tidy: $(TIDIED)

# The flags are given here because CMake's are the compiler's own, and list each file once for
# each core. clang-tidy comes without omp.h, and borrows the compiler's.
SITE = $(shell $(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
TIDY_FLAGS = -std=c++17 -fopenmp -Wall -Wextra -Icpp -DKOOPDDE_MODULE=_core_baseline \
	$(patsubst -I%,-isystem %,$(shell $(BIN)/python -m pybind11 --includes)) \
	$(addprefix -isystem $(SITE)/,cmeel.prefix/include/eigen3 include) \
	-isystem build/core/nanoflann/include \
	-idirafter $(shell $(CXX) -print-file-name=include)

# The same two units as the build compiles, since reading Eigen is most of the cost.
UNIT_bindings := $(filter cpp/bindings/%.cpp,$(CPP))
UNIT_kernels := $(filter-out $(UNIT_bindings) %.hpp,$(CPP))

build/tidy/%.ok: $(CPP) .clang-tidy $(VENV)/lint.group $(VENV)/build-tools
	@echo clang-tidy $* && mkdir -p $(@D)
	@printf '#include "%s"  // NOLINT\n' $(sort $(UNIT_$*:cpp/%=%)) > $(@D)/$*.cpp
	@$(BIN)/clang-tidy --quiet --warnings-as-errors='*' $(@D)/$*.cpp -- $(TIDY_FLAGS)
	@touch $@
