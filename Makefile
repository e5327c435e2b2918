PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint benchmarks man pictures

demo: $(VENV)/.test
	$(BIN)/aniso denoise sample_images/polygons_noisy.png -o demo/restored.png \
		--reference sample_images/polygons.png --plot demo/figure.png
	@echo "Open demo/figure.png"

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.benchmarks
	set -e; for name in denoising tv diffusion shading rectangles noise \
		scale threads memory seams bandwidth; do \
		$(BIN)/python -m benchmarks.$$name; done

man: $(VENV)/.test
	$(BIN)/python -m scripts.manual

pictures: $(VENV)/.test
	$(BIN)/python -m scripts.pictures

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml.
$(VENV)/.test $(VENV)/.lint $(VENV)/.benchmarks: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[$(subst .,,$(@F))]'
	touch $@
