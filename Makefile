PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
WEIGHTS = aniso_cli/engine/network
BUILDER = aniso_cli.engine.runtime.build
SANITIZERS = -O0 -g -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
PYTEST_FLAGS ?= -q -n auto --maxprocesses 4
# As uv takes them: a version, or the path of a Python.
OLDEST ?= 3.11
NEWEST ?= >=3.13
TARGETS ?= aarch64-linux-gnu aarch64-macos.11.0 x86_64-windows-gnu

.PHONY: demo test lint benchmarks data papers kernels man pictures train
.PHONY: test-oldest test-newest test-variants test-sanitized cross

demo: kernels
	$(BIN)/python -m scripts.demo
	@echo "Open demo/figure.png"

test: kernels
	$(BIN)/pytest $(PYTEST_FLAGS)

test-oldest: VERSIONS = --python '$(OLDEST)'
test-oldest: RESOLUTION = lowest-direct
test-newest: VERSIONS = --python '$(NEWEST)'
test-newest: RESOLUTION = highest
test-oldest test-newest: $(VENV)/.tools
	$(BIN)/uv venv -q --clear $(VERSIONS) build/$@
	$(BIN)/uv pip install -q --python build/$@ --resolution $(RESOLUTION) -e '.[test]'
	build/$@/bin/python -m $(BUILDER)
	build/$@/bin/pytest $(PYTEST_FLAGS) $(TESTS)

test-variants: kernels
	set -e; names=$$($(BIN)/python -c \
		'from aniso_cli.engine.runtime import library; print(*library.usable_variants())'); \
	for name in $$names; do echo $$name; ANISO_KERNELS=$$name $(BIN)/pytest -q tests/kernels; done

# With gcc, and in a copy, since only a process that starts with the sanitizer can load this build.
test-sanitized: $(VENV)/.test
	rm -rf build/$@ && mkdir -p build/$@ && cp -R aniso_cli benchmarks tests pyproject.toml build/$@
	cd build/$@ && export CC=gcc CFLAGS='$(SANITIZERS)' && \
		$(abspath $(BIN))/python -m $(BUILDER) && \
		LD_PRELOAD=$$(gcc -print-file-name=libasan.so) ASAN_OPTIONS=detect_leaks=0 \
		$(abspath $(BIN))/python -m pytest -q --capture=sys tests/kernels

cross: $(VENV)/.tools
	set -e; for target in $(TARGETS); do \
		$(BIN)/python -m $(BUILDER) build/$$target --target $$target; done

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.benchmarks kernels
	$(BIN)/python -m compileall -q aniso_cli
	set -e; for name in denoising real tv diffusion shading rectangles noise kinds movies \
		volumes patterns peers everyday scale threads memory seams bandwidth; do \
		$(BIN)/python -m benchmarks.$$name; done

data: $(VENV)/.test
	$(BIN)/python -m benchmarks.data

papers: $(VENV)/.benchmarks kernels
	$(BIN)/python -m scripts.papers

kernels: $(VENV)/.test
	$(BIN)/python -m $(BUILDER)

man: $(VENV)/.test
	$(BIN)/python -m scripts.manual

pictures: kernels
	$(BIN)/python -m scripts.pictures

train: $(VENV)/.train kernels
	$(if $(IMAGES),,$(error name the photographs: make train IMAGES=folder))
	set -e; for name in reader restorer white; do \
		$(BIN)/python -m training.train $$name "$(IMAGES)" $(WEIGHTS)/$$name.npz; done
	$(BIN)/python -m training.outputs tests/engine/network_outputs.npz

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml.
$(addprefix $(VENV)/.,test lint tools benchmarks train): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[$(subst .,,$(@F))]'
	touch $@
