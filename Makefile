PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
WEIGHTS = aniso_cli/engine/network

.PHONY: demo test lint benchmarks papers kernels man pictures train

demo: kernels
	$(BIN)/python -m scripts.demo
	@echo "Open demo/figure.png"

test: kernels
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.benchmarks kernels
	set -e; for name in denoising real tv diffusion shading rectangles noise kinds movies \
		peers everyday scale threads memory seams bandwidth; do \
		$(BIN)/python -m benchmarks.$$name; done

papers: $(VENV)/.benchmarks kernels
	$(BIN)/python -m scripts.papers

kernels: $(VENV)/.test
	$(BIN)/python -m aniso_cli.engine.runtime.build

man: $(VENV)/.test
	$(BIN)/python -m scripts.manual

pictures: kernels
	$(BIN)/python -m scripts.pictures

train: $(VENV)/.train
	$(if $(IMAGES),,$(error name the photographs: make train IMAGES=folder))
	$(BIN)/python -m training.train reader "$(IMAGES)" $(WEIGHTS)/reader.npz
	$(BIN)/python -m training.train restorer "$(IMAGES)" $(WEIGHTS)/restorer.npz
	$(BIN)/python -m training.outputs tests/engine/network_outputs.npz

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml.
$(VENV)/.test $(VENV)/.lint $(VENV)/.benchmarks $(VENV)/.train: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[$(subst .,,$(@F))]'
	touch $@
