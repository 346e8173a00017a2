PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench quality paper samples

demo: .venv/installed
	mkdir -p results
	$(BIN)/poisson-deconv run sample_data/cluster/counts.fits --psf sample_data/cluster/psf.fits \
		-o results/cluster.fits --plot results/cluster.png --overwrite
	@echo "The restored image is results/cluster.fits; results/cluster.png shows it."

test: .venv/installed-dev
	$(BIN)/pytest -n 2

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

quality: .venv/installed-bench
	$(BIN)/python -m benchmarks.quality $(if $(SCENES),--scenes "$(SCENES)") $(ARGS)

paper: .venv/installed
	$(BIN)/python -m benchmarks.paper $(ARGS)

samples: .venv/installed
	$(BIN)/python -m benchmarks.samples

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/installed-%: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -e ".[$*]"
	touch $@
