# Every target sets up what it needs in $(VENV). For another Python: make test PYTHON=python3.13 VENV=.venv313
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Byte code is written on first import, which is a minute quicker than having pip compile every module.
unexport PYTHONDONTWRITEBYTECODE

# What `make quick` runs: exactness, the released interface and stored forms, options, basic reading and writing.
QUICK := tests/methods/test_properties.py::test_equals_the_whole_image_version \
	tests/methods/test_properties.py::test_a_run_in_panels_stores_the_same_mask \
	tests/engine/test_depth.py tests/components/test_cleaning.py::test_equals_whole_image_labelling \
	tests/legacy/test_released.py tests/options/test_options.py tests/read/test_one_picture.py \
	tests/write/test_outputs.py::test_we_read_our_own_masks tests/write/test_outputs.py::test_values_in_every_format

.PHONY: demo quick test oldest lint bench clean

demo: $(VENV)/.core
	$(BIN)/tiledthresh demo

quick: lint
	HYPOTHESIS_PROFILE=brief $(BIN)/python -m pytest -q -n 2 --dist loadgroup $(QUICK) $(ARGS)

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup $(ARGS)

oldest: $(VENV)-oldest/.ready
	$(VENV)-oldest/bin/python -m pytest -q -n 2 --dist loadgroup $(ARGS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.end_to_end $(ARGS)

clean:
	rm -rf $(VENV) $(VENV)-oldest demo bench-data

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tiledthresh needs Python 3.11 or newer")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.test $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[$*]"
	touch $@

# aiobotocore[boto3] names the boto3 that suits it, which pip would otherwise search for release by release.
$(VENV)-oldest/.ready: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) tests/support/oldest.py > $(@D)/oldest.txt
	$(@D)/bin/python -m pip install -q --no-compile -c $(@D)/oldest.txt "aiobotocore[boto3]" -e ".[test]"
	touch $@
