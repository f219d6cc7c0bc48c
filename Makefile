# Each target first makes or mends .venv, which takes a moment once it is there.
PYTHON := .venv/bin/python
STUDIES := diamond kondo kondo_field dot_majorana kitaev_maps fano spinful_chain environment superconductors
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: test docs tutorial figures studies bench lint setup $(STUDIES)

test: setup
	$(PYTHON) -m pytest -q -n 2 --dist loadfile

docs: setup
	@test -e .venv/has-docs || $(PYTHON) -m pip install -q --disable-pip-version-check -e '.[docs]'
	@touch .venv/has-docs
	$(PYTHON) docs/site/build.py

# Draws the tutorial's figures, by running its chapters.
tutorial: setup
	HEOMSS_FIGURES=docs/tutorial $(PYTHON) -m pytest -q tests/test_tutorial.py

figures: setup
	$(PYTHON) studies/fig2.py
	$(PYTHON) studies/fig3.py

studies: $(STUDIES)

$(STUDIES): setup
	$(PYTHON) studies/$@.py

bench: setup
	$(PYTHON) studies/benchmark.py

lint: setup
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy

setup:
	@sh .ci/setup
