PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint peers

# AUDIO is read by the shell, so that spaces and brackets in a name survive.
demo: $(VENV)/.base
ifdef AUDIO
	$(BIN)/yangsaf analyze "$$AUDIO" -o out/features --csv
	$(BIN)/yangsaf plot "$$AUDIO" -o "out/$$(basename "$$AUDIO").png"
else
	$(BIN)/yangsaf demo -o out/demo.png
endif

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

peers: $(VENV)/.peers

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e .
	touch $@

$(VENV)/.dev $(VENV)/.peers: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e ".[$*]"
	touch $@ $(VENV)/.base
