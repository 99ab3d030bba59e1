PYTHON ?= python3
DESIGN ?= examples/traffic.kiss2
SCHEME ?=
SIM    ?= verilator
BOARD  ?= icebreaker
ARGS   ?=
BENCH  ?=

BIN     := .venv/bin
READY   := .venv/.ready
OPTIONS  = "$(DESIGN)" $(if $(SCHEME),--scheme "$(SCHEME)") $(ARGS)

.DEFAULT_GOAL := help
.PHONY: help demo test test-slow lint rtl sim bitstream bench pins clean

help: ## List these targets
	@sed -n 's/^\([a-z]*\):.*## /\1|/p' Makefile | awk -F'|' '{ printf "  make %-10s %s\n", $$1, $$2 }'
	@echo "Variables: DESIGN=$(DESIGN) SCHEME=$(SCHEME) SIM=$(SIM) BOARD=$(BOARD) ARGS=$(ARGS)"

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[dev]"
	touch $@

demo: $(READY) ## Run the whole flow on DESIGN, plain beside hardened
	@$(BIN)/unflip run $(OPTIONS) --sim $(SIM)

test: $(READY) ## Run the tests, except the slow ones
	$(BIN)/pytest -n 2 -m "not slow" $(ARGS)

test-slow: $(READY) ## Run the slow tests
	$(BIN)/pytest -n 2 -m slow $(ARGS)

rtl: $(READY) ## Harden DESIGN with SCHEME into Verilog and BLIF
	@$(BIN)/unflip harden $(OPTIONS)

sim: $(READY) ## Inject faults into DESIGN under SIM=icarus|verilator|native
	@$(BIN)/unflip inject $(OPTIONS) --sim $(SIM)

bitstream: $(READY) ## Build and prove DESIGN for BOARD=icebreaker|hx8k|ulx3s
	@$(BIN)/unflip build $(OPTIONS) --board $(BOARD)

lint: $(READY) ## Run ruff, strict mypy and the import rules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p unflip -p benchmarks
	$(BIN)/lint-imports --no-logo

bench: $(READY) ## Measure the targets in docs/benchmarks.md; BENCH="name ..." picks some
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[bench]"
	$(BIN)/python -m benchmarks $(BENCH)

pins: $(READY) ## Write the versions in .venv to constraints.txt
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

clean: ## Remove build/
	rm -rf build
