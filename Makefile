PYTHON ?= python3
DESIGN ?= examples/traffic.kiss2
SCHEME ?=
SIM    ?=
BOARD  ?= icebreaker
ARGS   ?=
BENCH  ?=

BIN     := .venv/bin
READY   := .venv/.ready
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
OPTIONS  = "$(DESIGN)" $(if $(SCHEME),--scheme "$(SCHEME)") $(ARGS)
NAMED_TESTS = $(strip $(filter -k% --lf,$(ARGS)) $(findstring tests/,$(ARGS)))

.DEFAULT_GOAL := help
.PHONY: help demo test test-slow lint rtl sim bitstream bench reference pins clean

help: ## List these targets
	@sed -n 's/^\([a-z-]*\):.*## /\1#/p' Makefile | awk -F'#' '{ printf "  make %-10s %s\n", $$1, $$2 }'
	@echo "Variables: DESIGN=$(DESIGN) SCHEME=$(SCHEME) SIM=$(SIM) BOARD=$(BOARD) ARGS=$(ARGS)"

# Clang 16 and GCC 14 refuse pyeda's pointer types, and GCC 15's C23 its old prototypes. CPPFLAGS
# adds to Python's own flags, where CFLAGS would replace them and lose the optimisation.
PYEDA_FLAGS := -std=gnu17 -Wno-incompatible-pointer-types

# pip leaves an editable install uncompiled, which under PYTHONDONTWRITEBYTECODE costs every command
# over a second.
$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	@$(BIN)/python -c "import pyeda.boolalg.espresso" 2> /dev/null \
	  || { echo "Building pyeda"; CPPFLAGS="$(PYEDA_FLAGS) $$CPPFLAGS" $(INSTALL) pyeda > .venv/pyeda.log 2>&1; } \
	  || echo "pyeda could not be built (see .venv/pyeda.log), so unflip uses its built-in minimiser." \
	    "To try again, install a C compiler and Python's headers, and delete $@."
	@$(BIN)/python -m compileall -q -j 0 unflip analysis cocotb_tests hdl rtl_gen
	@touch $@

# Each of these stands for the extra of its name.
.venv/.test .venv/.lint .venv/.bench: $(READY)
	$(INSTALL) -e ".[$(@:.venv/.%=%)]"
	@touch $@

demo: $(READY) ## Run the whole flow on DESIGN, plain beside hardened
	@$(BIN)/unflip run $(OPTIONS) $(if $(SIM),--sim $(SIM))

test: .venv/.test ## Run the tests, except the slow ones; or all that ARGS names
	$(BIN)/pytest -n 2 --dist worksteal $(if $(NAMED_TESTS),,-m "not slow") $(ARGS)

test-slow: .venv/.test ## Run the slow tests
	$(BIN)/pytest -n 2 --dist worksteal -m slow $(ARGS)

rtl: $(READY) ## Harden DESIGN with SCHEME into Verilog and BLIF
	@$(BIN)/unflip harden $(OPTIONS)

sim: $(READY) ## Inject faults into DESIGN under SIM=icarus|verilator|native
	@$(BIN)/unflip inject $(OPTIONS) $(if $(SIM),--sim $(SIM))

bitstream: $(READY) ## Build and prove DESIGN for BOARD=icebreaker|hx8k|ulx3s
	@$(BIN)/unflip build $(OPTIONS) --board $(BOARD)

lint: .venv/.lint ## Run ruff, strict mypy and the import rules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p unflip -p benchmarks -p tools
	$(BIN)/lint-imports --no-logo

bench: .venv/.test .venv/.bench ## Measure the targets in docs/benchmarks.md; BENCH="name ..." picks some
	$(BIN)/python -m benchmarks $(BENCH)

reference: $(READY) ## Write docs/reference.md and docs/reference/ from the code
	$(BIN)/python -m tools.reference

pins: .venv/.lint .venv/.bench ## Write the versions in .venv to constraints.txt
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

clean: ## Remove build/
	rm -rf build
