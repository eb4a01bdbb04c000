# Every target sets up what it needs in a local environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test validate lint bench trust fresh notebook reference clean

demo: $(VENV)/installed
	$(BIN)/bayesinv run spring --ess 20000 --out results

test: $(VENV)/installed
	$(BIN)/pytest -q -n 2 -m "not validation"

validate: $(VENV)/installed
	$(BIN)/pip install -q -e ".[jax]"
	$(BIN)/pytest -q -n 2 -m "validation and not exhaustive"

# mypy reads the unpacked wheel, where the three source folders are one package.
lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/wheel
	$(BIN)/pip wheel -q --no-deps -w build/wheel .
	$(BIN)/python -m zipfile -e build/wheel/*.whl build/wheel/unpacked
	cd build/wheel/unpacked && $(abspath $(BIN))/mypy --config-file $(CURDIR)/pyproject.toml bayesinv

bench: $(VENV)/installed
	$(BIN)/python benchmarks/run.py

trust: $(VENV)/installed
	$(BIN)/python benchmarks/trust.py
	$(BIN)/pytest -q -n 2 -m exhaustive

fresh: $(VENV)/installed
	$(BIN)/python benchmarks/fresh_data.py --all --seeds 100:142 --processes 2

notebook: $(VENV)/installed
	$(BIN)/pip install -q -e ".[notebook]"
	$(BIN)/jupyter lab notebooks

reference: $(VENV)/installed
	$(BIN)/python docs/build_reference.py

clean:
	rm -rf $(VENV) build results

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e ".[test,lint]"
	touch $@
