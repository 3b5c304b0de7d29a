PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
INSTALLED := .venv/.installed
export PATH := $(BIN):$(PATH)
export DVC_NO_ANALYTICS := 1

.PHONY: pipeline install lint test

pipeline: $(INSTALLED)
	"$(BIN)/dvc" repro
	@echo
	@cat data/reports/headline.md
	@echo
	@echo "Full report: data/reports/report.md"
	@echo "Dashboards:  .venv/bin/scopf ui"

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x "$(BIN)/python" || $(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install --quiet --constraint constraints.txt --editable ".[test]"
	touch $@

lint: $(INSTALLED)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

# The tests of one file share servers and projects, so a file stays on one worker.
test: lint
	OMP_NUM_THREADS=1 "$(BIN)/pytest" --numprocesses 2 --dist loadfile
