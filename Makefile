PYTHON ?= python3
BIN := .venv/bin

.PRECIOUS: .venv/installed-%
.PHONY: demo test lint bench quality psf paper samples train

demo: .venv/installed
	mkdir -p results
	$(BIN)/poisson-deconv run sample_data/frame.fits --psf auto \
		-o results/frame.fits --plot results/frame.png --report results/frame.html --overwrite
	@echo "The restored image is results/frame.fits. To explore it, open results/frame.html"

# Without cached bytecode, each process that a test starts would compile the package anew.
test: .venv/installed-dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

quality: .venv/installed-bench
	$(BIN)/python -m benchmarks.quality $(if $(SCENES),--scenes "$(SCENES)") $(ARGS)

psf: .venv/installed
	$(BIN)/python -m benchmarks.psf

paper: .venv/installed
	$(BIN)/python -m benchmarks.paper $(ARGS)

train: train-guide train-inspector

# glibc would hand each step's large arrays back to the system, which costs a quarter of the time.
train-%: .venv/installed-train
	MALLOC_TRIM_THRESHOLD_=4000000000 MALLOC_MMAP_THRESHOLD_=1000000000 OPENBLAS_NUM_THREADS=1 \
		$(BIN)/python -m training $* $(ARGS)
	$(if $(filter guide,$*),$(BIN)/python -m training.guide.quantise)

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
