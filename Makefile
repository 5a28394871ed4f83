# Each target makes the environment that it needs, under .env/.
PYTHON ?= python3
DATA ?= ../shared/data
BIN := .env/main/bin
MAIN := .env/main/installed
BASELINE := .env/baseline/installed
IN_ROS := PYTHON=$(PYTHON) test/ros/environment.sh
BENCH := PYTHON=$(PYTHON) $(BIN)/python bench/run.py --data $(DATA) --baseline-python .env/baseline/bin/python

.PHONY: demo picture demo-ros test test-core test-ros test-wheel installs lint bench bench-ros bench-soak

demo: $(MAIN)
	$(BIN)/markerless demo -o demo --overwrite

picture: demo
	$(BIN)/python bench/pictures.py demo demo

demo-ros:
	$(IN_ROS) python test/ros/show_demo.py

test: test-core $(BESIDE)
	@if reason=$$($(IN_ROS) --check); then $(MAKE) test-ros; else echo "The ROS tests were not run: $$reason"; fi

test-core: $(MAIN)
	MARKERLESS_DATA=$(abspath $(DATA)) $(BIN)/pytest

test-ros:
	MARKERLESS_DATA=$(abspath $(DATA)) $(IN_ROS) python -m pytest -o addopts=-ra -p no:cacheprovider test/ros

test-wheel: $(MAIN)
	test/wheel.sh $(abspath $(BIN))/python

# What CI does while the core tests run. The ROS tests come after both, as they need the cores to themselves.
installs: test-wheel
	$(IN_ROS) true

lint: $(MAIN)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# These rewrite the sections of docs/performance.md that they run.
bench: $(MAIN) $(BASELINE)
	$(BENCH) $(SECTIONS)

bench-ros: $(MAIN)
	$(BENCH) live viewers

bench-soak: $(MAIN)
	$(BENCH) --ros-options="$(SOAK)" soak

$(MAIN): pyproject.toml setup.py
	$(PYTHON) -m venv .env/main
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# MediaPipe's last release with weights pins numpy and protobuf, so the baseline lives apart.
$(BASELINE):
	$(PYTHON) -m venv .env/baseline
	.env/baseline/bin/pip install --quiet mediapipe==0.10.21 av scipy tomli
	touch $@
