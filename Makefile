RUN := .venv/bin/python

.PHONY: demo test checked setup lint

demo: setup
	$(RUN) examples/options_only.py -side 400 -ksp_type cg -pc_type python -pc_python_type petsc_fretsaw.PC -ksp_view

test: setup
	$(RUN) -m pytest -q -n 2 -m 'not launches'
	$(RUN) -m pytest -q -m launches

# A quick share of the solver's tests, with every index in every kernel checked.
CHECKED := tests/test_factor.py tests/test_districts.py tests/test_paper.py
checked: setup
	NUMBA_BOUNDSCHECK=1 $(RUN) -m pytest -q -n 2 -m 'not launches' $(CHECKED)

setup:
	@bash examples/setup.sh

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy
