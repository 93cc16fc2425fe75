# `make demo` and `make test` each do everything, from a fresh clone on.

BIN := .conda/bin
PYTEST := $(BIN)/pytest -q --numprocesses=auto --maxprocesses=4 --dist=loadfile --no-loadscope-reorder $(PYTEST_FLAGS)

.PHONY: env demo quick test lint

env: .conda/.ready

.conda/.ready: environment.yml pyproject.toml
	bash scripts/create_environment.sh "$(CURDIR)/.conda" environment.yml
	$(BIN)/python -m pip install --quiet --root-user-action=ignore --no-build-isolation --editable ".[survey,test]"
	touch $@

# The tests' S3 server. It is kept apart, since it slows the main environment's solver badly.
.conda/seaweedfs/bin/weed: tests/seaweedfs.yml | env
	bash scripts/create_environment.sh "$(CURDIR)/.conda/seaweedfs" $<
	touch $@

# MintPy is on PyPI alone, and brings many packages that nothing else should come to rely on.
.conda/mintpy/.ready: tests/mintpy.txt | env
	$(BIN)/python -m venv --system-site-packages .conda/mintpy
	.conda/mintpy/bin/pip install --quiet --requirement $<
	touch $@

demo: env
	$(BIN)/cslc_s1 demo demo

# The science, the readers and the product, without the whole stacks and the judges' scenes.
QUICK := ancillary api burst_db cli compass config corrections geocoding geometry product released sentinel1
quick: env
	$(PYTEST) $(addprefix tests/,$(QUICK) stack/test_second_runs.py test_layers.py)

# The kernels do not check bounds, so their tests run a second time with checks compiled in.
test: env .conda/seaweedfs/bin/weed .conda/mintpy/.ready
	$(PYTEST)
	NUMBA_BOUNDSCHECK=1 $(PYTEST) tests/jit tests/geocoding tests/compass tests/corrections tests/product tests/insar/test_multilook.py

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
