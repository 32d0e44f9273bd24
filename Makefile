# make.py does the work, so that it is the same on Windows. It describes the targets and their settings.
PYTHON ?= python3

.PHONY: run test test-all bench lint

run test test-all bench lint:
	@$(PYTHON) make.py $@ $(foreach name,VENV STUDY FLAGS BENCH,$(if $($(name)),'$(name)=$($(name))'))
