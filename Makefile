PYTHON ?= python3
BIN := .venv/bin
INSTALL := tools/install.py --quiet --editable

.PHONY: bench demo docs test test-benchmarks test-napari test-newest test-oldest test-opencv test-train lint

demo: .venv/installed
	mkdir -p build/demo
	$(BIN)/seedscv segment examples/coffee.png -n 400 -o build/demo/labels.png --overlay build/demo/overlay.png
	@echo "The overlay is in build/demo/overlay.png"

test: .venv/installed-dev
	$(BIN)/pytest -q -n auto

bench: .venv/installed-dev
	$(BIN)/pytest -q benchmarks/test_*.py --benchmark-only

# Each benchmark once, untimed, so that none can break unnoticed.
test-benchmarks: .venv/installed-dev
	$(BIN)/pytest -q benchmarks/test_*.py --benchmark-disable

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

# Strict: a broken link or an undocumented public name fails.
docs: .venv/installed-docs
	rm -rf build/site build/doctrees
	COLUMNS=88 $(BIN)/sphinx-build -q -W -c docs/site -d build/doctrees . build/site
	@echo "The manual is in build/site/index.html"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) --opencv auto
	touch $@

.venv/installed-dev .venv/installed-docs: .venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) --opencv auto $*
	touch $@

# The plugin in a real window, on a virtual screen. .ci/run lists the Debian packages for that.
test-napari: .venv-napari/installed
	NAPARI_CONFIG= QT_API=pyqt6 PYTEST_QT_API=pyqt6 xvfb-run -a -s "-screen 0 1400x900x24" \
		.venv-napari/bin/pytest -q tests/plugin/test_*.py

# PyQt5 and OpenCV's desktop wheel are there to show that seedscv keeps them apart.
# PyQt5 5.15.12 does not find its own platform plugins, with or without seedscv.
.venv-napari/installed: pyproject.toml
	$(PYTHON) -m venv .venv-napari
	.venv-napari/bin/python $(INSTALL) --opencv opencv-contrib-python napari
	.venv-napari/bin/python -m pip install --quiet PyQt6 'PyQt5!=5.15.12' hypothesis pytest pytest-qt zarr
	touch $@

# Training the boundary network, which needs PyTorch.
test-train: .venv-train/installed
	.venv-train/bin/pytest -q tests/pytorch

.venv-train/installed: pyproject.toml
	$(PYTHON) -m venv .venv-train
	.venv-train/bin/python -m pip install --quiet torch==2.13.0 hypothesis pytest scikit-image
	.venv-train/bin/python $(INSTALL) --opencv auto fast eval geo train
	touch $@

# The suite on the newest stable Python, where pip installs the newest libraries.
NEWEST_PYTHON ?= python3.14

test-newest: .venv-newest-python/installed
	.venv-newest-python/bin/pytest -q -n auto $(TESTS)

.venv-newest-python/installed: pyproject.toml
	$(NEWEST_PYTHON) -m venv --clear .venv-newest-python
	.venv-newest-python/bin/python $(INSTALL) --opencv auto dev
	touch $@

# The suite on the lowest versions that pyproject.toml allows. Their wheels need Python 3.11.
test-oldest: .venv-lowest/installed
	.venv-lowest/bin/pytest -q -n auto $(TESTS)

.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/python $(INSTALL) --opencv auto --oldest dev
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

$(WHEELS:%=.venv-%/installed): .venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python $(INSTALL) --opencv '$(WHEEL_$*)' dev
	touch $@
