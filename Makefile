RUN := .venv/bin/python

.PHONY: demo test setup lint

demo: setup
	$(RUN) examples/options_only.py -side 400 -ksp_type cg -pc_type python -pc_python_type petsc_fretsaw.PC -ksp_view

test: setup
	$(RUN) -m pytest -q -n 2 -m 'not launches'
	$(RUN) -m pytest -q -m launches

setup:
	@bash examples/setup.sh

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy
