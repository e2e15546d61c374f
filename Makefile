# `make run` and `make test` set up .venv themselves. Choose the interpreter with `make PYTHON=python3.12`.
PYTHON ?= python3
SCENE ?= ../shared/data/radiance/GoldenGate.exr
BIN := .venv/bin
INSTALLED := .venv/.installed
SCREEN := NAPARI_CONFIG= $(if $(shell command -v xvfb-run),xvfb-run -a -s "-screen 0 1366x768x24")

.PHONY: run test test-versions bench lint install docs pictures

run: $(INSTALLED)  # napari with a sample merged; with no display, the results as files
	@if [ "$$(uname)" = Darwin ] || [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then \
		$(BIN)/hdrdenoise view --sample; \
	else \
		echo "No display: merging the sample into results/ instead."; \
		mkdir -p results && \
		$(BIN)/hdrdenoise merge --sample -o results/sample.exr --report results/sample.json --overwrite && \
		$(BIN)/hdrdenoise merge --sample -o results/sample.png --overwrite; \
	fi

test: $(INSTALLED)
	$(BIN)/python -m pytest

test-versions: $(INSTALLED)  # the wheel, on the newest Python and libraries and on the lowest
	$(BIN)/python .ci/versions.py

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/npe2 validate --imports napari-hdrdenoise

bench: $(INSTALLED)  # all of benchmarks/, or some: make bench ONLY=denoise
	$(BIN)/uv pip install --quiet --python $(BIN)/python --requirements pyproject.toml --extra bench
	$(SCREEN) $(BIN)/python -m benchmarks $(ONLY)

docs: $(INSTALLED)  # the manual as site/index.html; any warning, such as a broken link, fails it
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs site

pictures: $(INSTALLED)  # docs/images; docs/make_pictures.py says where SCENE comes from
	$(SCREEN) $(BIN)/python docs/make_pictures.py $(SCENE)

install: $(INSTALLED)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

# uv installs napari's many dependencies several times faster than pip.
$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

$(INSTALLED): pyproject.toml napari.yaml hatch_build.py | $(BIN)/uv
	$(BIN)/uv pip install --python $(BIN)/python --reinstall-package napari-hdrdenoise --editable ".[dev]"
	@touch $@
