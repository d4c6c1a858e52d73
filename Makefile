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

.PHONY: demo test quick oldest newest gpu lint baselines

# AUDIO is read by the shell, so that spaces and brackets in a name survive.
demo: $(VENV)/.base
ifdef AUDIO
	$(BIN)/yangsaf analyze "$$AUDIO" -o out/features --csv
	$(BIN)/yangsaf plot "$$AUDIO" -o "out/$$(basename "$$AUDIO").png"
else
	$(BIN)/yangsaf demo -o out/demo.png
endif

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 --dist worksteal

quick: lint
	$(BIN)/python $(QUICK_TESTS)

oldest:
	$(OLDEST_PYTHON) -m venv $(VENV)-$@
	$(VENV)-$@/$(SCRIPTS)/python -m pip install -e ".[test]" "torch==2.4.*" "torchaudio==2.4.*"
	$(VENV)-$@/$(SCRIPTS)/python $(QUICK_TESTS)

newest:
	$(NEWEST_PYTHON) -m venv $(VENV)-$@
	$(VENV)-$@/$(SCRIPTS)/python -m pip install -U --upgrade-strategy eager -e ".[test]"
	$(VENV)-$@/$(SCRIPTS)/python $(QUICK_TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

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
