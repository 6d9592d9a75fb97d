PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
INSTALL := pip install $(addprefix -c ,$(CONSTRAINTS))
TORCH_VENV := $(VENV)-integrations
RLLIB_VENV := $(VENV)-rllib
# The interpreters of test-versions come from conda-forge, unless you name others.
CONDA_PYTHON := $(VENV)-python
OLDEST_PYTHON ?= $(CONDA_PYTHON)3.11/bin/python
NEWEST_PYTHON ?= $(CONDA_PYTHON)3.14/bin/python
VERSION_VENVS := $(VENV)-oldest $(VENV)-newest
SIMULATOR_TESTS ?= -n 2 --dist worksteal tests/goia_env tests/baselines

.PHONY: train test test-slow test-versions test-oldest test-newest test-integrations
.PHONY: lint bench docs always

train: $(VENV)/.installed
	$(BIN)/python train.py

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

test-slow: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -m 'slow and not integration'

test-versions: test-oldest test-newest

# Each has its own cache, or two versions of Numba would overwrite each other's machine code.
test-oldest test-newest: test-%: $(VENV)-%/.installed
	OMP_NUM_THREADS=1 PYTHONPATH='$(CURDIR)' NUMBA_CACHE_DIR='$(abspath $(<D))/numba' \
		$(<D)/bin/pytest $(SIMULATOR_TESTS)

test-integrations: $(TORCH_VENV)/.installed $(RLLIB_VENV)/.installed
	$(TORCH_VENV)/bin/pytest -m integration -k 'not rllib' tests/examples tests/agents
	@echo 'Sionna RT needs LLVM 19 on a CPU. On Debian: apt install libllvm19. If it is not found,'
	@echo 'export DRJIT_LIBLLVM_PATH=/usr/lib/x86_64-linux-gnu/libLLVM-19.so'
	$(TORCH_VENV)/bin/pytest -m integration tests/integrations
	$(RLLIB_VENV)/bin/pytest -m integration -k rllib tests/examples
	$(RLLIB_VENV)/bin/pytest -n 2 --dist worksteal tests/goia_env tests/baselines

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-bench
	$(BIN)/python benchmarks/run.py

docs: $(VENV)/.installed-docs
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --conf-dir docs . build/site

# Each environment is checked every time, and made afresh only if it cannot be used.
$(addsuffix /pyvenv.cfg,$(VENV) $(TORCH_VENV) $(RLLIB_VENV)): always
	@sh scripts/ensure-venv.sh '$(PYTHON)' '$(@D)'

$(VENV)-oldest/pyvenv.cfg: always | $(filter $(CONDA_PYTHON)%,$(OLDEST_PYTHON))
	@sh scripts/ensure-venv.sh '$(OLDEST_PYTHON)' '$(@D)' exactly

$(VENV)-newest/pyvenv.cfg: always | $(filter $(CONDA_PYTHON)%,$(NEWEST_PYTHON))
	@sh scripts/ensure-venv.sh '$(NEWEST_PYTHON)' '$(@D)' exactly

$(CONDA_PYTHON)%/bin/python:
	@sh scripts/conda-python.sh '$*' '$(CONDA_PYTHON)$*'

$(VERSION_VENVS:=/.installed): $(VENV)-%/.installed: $(VENV)-%/pyvenv.cfg pyproject.toml
	$(@D)/bin/python scripts/requirements.py $* > $(@D)/requirements.txt
	$(@D)/bin/pip install --upgrade -r $(@D)/requirements.txt
	touch $@

$(VENV)/.installed: $(VENV)/pyvenv.cfg pyproject.toml constraints.txt
	$(BIN)/$(INSTALL) -e .
	touch $@

$(VENV)/.installed-%: $(VENV)/pyvenv.cfg pyproject.toml constraints.txt
	$(BIN)/$(INSTALL) -e ".[$*]"
	touch $@

# Tianshou needs an older pandas and filelock than the tested ones.
$(TORCH_VENV)/.installed: $(TORCH_VENV)/pyvenv.cfg pyproject.toml constraints.txt
	sed -e '/^pandas==/d' -e '/^filelock==/d' constraints.txt > $(@D)/constraints.txt
	$(@D)/bin/pip install -c $(@D)/constraints.txt -e ".[test]" torchrl tianshou rl_zoo3 sionna
	touch $@

# RLlib pins Gymnasium 1.2.2, so it cannot share an environment with the tested version.
$(RLLIB_VENV)/.installed: $(RLLIB_VENV)/pyvenv.cfg pyproject.toml constraints.txt
	sed 's/^gymnasium==.*/gymnasium==1.2.2/' constraints.txt > $(@D)/constraints.txt
	$(@D)/bin/pip install -c $(@D)/constraints.txt -e ".[test]" "ray[rllib]"
	touch $@
