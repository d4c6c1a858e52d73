PYTHON ?= $(if $(filter Windows_NT,$(OS)),python,python3)
VENV ?= .venv
ifeq ($(OS),Windows_NT)
SCRIPTS := Scripts
else
SCRIPTS := bin
endif
BIN := $(VENV)/$(SCRIPTS)
QUICK_TESTS := -m pytest -n 2 --dist worksteal -m "not slow"

OLDEST_PYTHON ?= python3.10
NEWEST_PYTHON ?= python3.14
# The least that pyproject.toml allows.
MINIMUM_VERSIONS := torch==2.4.0 torchaudio==2.4.0 av==14.0.0 chardet==7.8.0 \
	filelock==3.12.0 matplotlib==3.7.0 numpy==1.24.0 soundfile==0.13.0 soxr==0.4.0 tqdm==4.60.0 \
	torchmetrics==1.8.0 lightning==2.4.0

.PHONY: demo test quick oldest newest compiled gpu lint baselines

# AUDIO is read by the shell, so that spaces and brackets in a name survive.
demo: $(VENV)/.base
ifdef AUDIO
	$(BIN)/yangsaf analyze "$$AUDIO" -o out/features --csv
	$(BIN)/yangsaf plot "$$AUDIO" -o "out/$$(basename "$$AUDIO").png" --overwrite
else
	$(BIN)/yangsaf demo -o out/demo.png --overwrite
endif

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 --dist worksteal

quick: lint
	$(BIN)/python $(QUICK_TESTS)

oldest:
	$(OLDEST_PYTHON) -m venv $(VENV)-$@
	$(VENV)-$@/$(SCRIPTS)/python -m pip install -e ".[test]" $(MINIMUM_VERSIONS)
	$(VENV)-$@/$(SCRIPTS)/python $(QUICK_TESTS)

newest:
	$(NEWEST_PYTHON) -m venv $(VENV)-$@
	$(VENV)-$@/$(SCRIPTS)/python -m pip install -U --upgrade-strategy eager -e ".[test]"
	$(VENV)-$@/$(SCRIPTS)/python $(QUICK_TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

compiled: $(VENV)/.dev
	$(BIN)/python -m recipes.compiled

gpu: $(VENV)/.dev
	$(BIN)/python -m recipes.gpu

baselines: $(VENV)/.baselines

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install -e .
	touch $@

$(VENV)/.dev $(VENV)/.baselines: $(VENV)/.%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install -e ".[$*]"
	touch $@ $(VENV)/.base
