PYTHON ?= python3
VENV ?= .venv
CORES ?= all

BIN := $(VENV)/bin
LOCK := $(BIN)/uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate
LOWEST ?= $(VENV)/lowest
LOWEST_TESTS := tests/inputs/test_genotype_formats.py tests/inputs/test_phenotype_table.py \
	tests/inputs/test_files_of_other_programs.py tests/inputs/test_imputed_genotypes.py \
	tests/inputs/test_configuration_file.py tests/engine/test_tails.py tests/report/test_report_files.py \
	tests/workflow/test_result_tables.py tests/workflow/test_library_versions.py \
	tests/workflow/test_scan_results.py::test_typed_results_are_those_of_the_table_of_allele_counts \
	tests/workflow/test_scan_results.py::test_chunks_and_regions_change_no_screened_row

.PHONY: install demo test test-slow test-lowest lint format generated lock clean

install: $(VENV)/installed

$(VENV)/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: set PYTHON.")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --requirement envs/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed envs/requirements-dev.txt
	$(BIN)/python -m pip install --quiet --requirement envs/requirements-dev.txt
	touch $@

demo: install
	test -e demo/study.bed || $(BIN)/hapscan simulate demo
	$(BIN)/hapscan run config.yaml --cores $(CORES)

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m "not (slow or browser or gwas_ssf or slurm)"

test-slow: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m "slow and not (browser or gwas_ssf or slurm)"

# Each dependency at its lower bound, with tests that call every one of them.
test-lowest: $(VENV)/installed-dev
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip sync --quiet --python $(LOWEST) envs/requirements-lowest.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --no-deps --editable .
	$(LOWEST)/bin/pytest --numprocesses 2 --dist loadgroup -m "not slow" $(LOWEST_TESTS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/snakefmt --check Snakefile workflow

format: $(VENV)/installed-dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .
	$(BIN)/snakefmt Snakefile workflow

generated: install
	$(BIN)/python scripts/generate.py

# Existing pins are kept, but for the lowest, which follow the bounds. UPGRADE=--upgrade moves them all.
lock: $(VENV)/installed-dev
	$(LOCK) $(UPGRADE) --extra test --output-file envs/requirements.txt
	$(LOCK) $(UPGRADE) --extra dev --constraints envs/requirements.txt --output-file envs/requirements-dev.txt
	$(LOCK) --upgrade --resolution lowest-direct --extra test --output-file envs/requirements-lowest.txt
	$(BIN)/python scripts/generate.py

clean:
	rm -rf demo results build dist .snakemake
