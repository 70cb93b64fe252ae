# Every target first makes .venv and installs what it needs there.
#
#   make demo [IMAGE=photo.jpg]     denoise a photograph, and race SCS
#   make test                       run the tests
#   make cvxpy-tests                run CVXPY's own tests, with PEDI as their solver
#   make lint                       run ruff and mypy
#   make docs                       build the manual in docs/_build/html, and run its snippets
#   make bench [IMAGE=kodim23.png]  run the speed suite; ARGS="svm --only-pedi" narrows it
#   make paper [IMAGE=kodim23.png]  rerun the paper's experiments
#   make libraries                  solve the models of four portfolio libraries, beside Clarabel
#   make specialists                time sparse regression beside skglm
#   make lowest                     run the tests on the lowest versions that pyproject.toml allows

PYTHON ?= python3
VENV ?= .venv
RUN := $(VENV)/bin/python

# The shell reads the path from the environment, so that spaces and quotes in it survive.
export IMAGE
IMAGE_PATH := $(if $(IMAGE),"$$IMAGE")

.PHONY: demo test cvxpy-tests lint docs bench paper specialists libraries lowest

demo: $(VENV)/.examples
	$(RUN) examples/demo.py $(IMAGE_PATH) $(ARGS)

test: $(VENV)/.dev
	$(RUN) -m pytest $(ARGS)

# They run in a folder of their own, since some write files.
cvxpy-tests: $(VENV)/.dev
	mkdir -p build/$@
	cd build/$@ && PYTHONPATH="$(CURDIR)" "$(abspath $(RUN))" -m pytest \
		-p tests.cvxpy_suite.plugin --pyargs cvxpy.tests --quiet --disable-warnings $(ARGS)

lint: $(VENV)/.dev
	$(RUN) -m ruff check .
	$(RUN) -m mypy

docs: $(VENV)/.dev
	$(RUN) -m sphinx -W --keep-going -b html docs docs/_build/html
	$(RUN) -m sphinx -W --keep-going -b doctest docs docs/_build/doctest

bench: $(VENV)/.dev
	$(RUN) -m benchmarks.speed $(if $(IMAGE),--image) $(IMAGE_PATH) $(ARGS)

paper: $(VENV)/.examples
	$(RUN) -m benchmarks.paper $(IMAGE_PATH) $(ARGS)

specialists: $(VENV)/.specialists
	$(RUN) -m benchmarks.specialists $(ARGS)

# These two need other versions of packages, so each has an environment of its own.
# skfolio's cvxpy-base writes over the files of cvxpy, which is therefore installed again.
libraries: $(VENV)/.dev
	$(RUN) -m uv venv --quiet --allow-existing --python $(RUN) $(VENV)/$@
	$(RUN) -m uv pip install --quiet --python $(VENV)/$@ --editable ".[libraries]"
	$(RUN) -m uv pip install --quiet --python $(VENV)/$@ --reinstall --no-deps "cvxpy<1.10"
	$(VENV)/$@/bin/python -m benchmarks.libraries $(ARGS)

lowest: $(VENV)/.dev
	$(RUN) -m uv venv --quiet --clear --python $(RUN) $(VENV)/$@
	$(RUN) -m uv pip install --quiet --python $(VENV)/$@ --resolution lowest-direct \
		--only-binary :all: --requirements pyproject.toml --extra test
	$(VENV)/$@/bin/python -m pytest $(ARGS)

# One stamp for each extra of pyproject.toml.
$(VENV)/.examples $(VENV)/.specialists $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(VENV)/bin/pip
	$(RUN) -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "PEDI needs Python 3.11 or newer. Name one: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)
