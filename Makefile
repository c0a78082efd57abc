PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-opencv lint

demo: .venv/installed
	mkdir -p build/demo
	$(BIN)/seedscv segment examples/coffee.png -n 400 -o build/demo/labels.png --overlay build/demo/overlay.png
	@echo "The overlay is in build/demo/overlay.png"

test: .venv/installed-dev
	$(BIN)/pytest -q -n auto

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# The suite on each OpenCV wheel, in an environment of its own. TESTS narrows it.
WHEEL_oldest := opencv-contrib-python==4.10.*
WHEEL_newest := opencv-contrib-python
WHEEL_headless := opencv-contrib-python-headless
WHEEL_plain := opencv-python-headless
WHEELS := oldest newest headless plain

test-opencv: $(WHEELS:%=test-opencv-%)

$(WHEELS:%=test-opencv-%): test-opencv-%: .venv-%/installed
	.venv-$*/bin/python -m pip list 2>/dev/null | grep opencv
	.venv-$*/bin/pytest -q $(TESTS)

# The wheels share the cv2 folder, so the default one goes before the chosen one comes.
$(WHEELS:%=.venv-%/installed): .venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/pip install --quiet --editable '.[dev]'
	.venv-$*/bin/pip uninstall --quiet --yes opencv-contrib-python
	.venv-$*/bin/pip install --quiet --force-reinstall --no-deps '$(WHEEL_$*)'
	touch $@
