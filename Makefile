# Each target makes the environment that it needs, under .env/.
PYTHON ?= python3
DATA ?= ../shared/data
BIN := .env/main/bin
USERS := .env/user/installed
MAIN := .env/main/installed
BASELINE := .env/baseline/installed
IN_ROS := PYTHON=$(PYTHON) test/ros/environment.sh
BENCH := PYTHON=$(PYTHON) $(BIN)/python bench/run.py --data $(DATA) --baseline-python .env/baseline/bin/python
# The workers fill the cores, so the threads of BLAS would only spin.
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
PYTEST := $(ONE_THREAD) $(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal
export MARKERLESS_DATA := $(abspath $(DATA))

.PHONY: demo demo-ros test test-footage test-ros test-wheel test-all lint docs pictures bench bench-ros bench-soak
.PHONY: prepared test-library ros-environment

demo: $(USERS)
	.env/user/bin/markerless demo -o demo --overwrite

demo-ros:
	$(IN_ROS) python test/ros/show_demo.py

test: prepared
	$(PYTEST) -m "not footage"

test-footage: prepared
	$(PYTEST) -m footage

test-ros: ros-environment
	$(ONE_THREAD) $(IN_ROS) sh -c 'python test/share_kernels.py && markerless prepare && \
		python -m pytest -o addopts=-ra -p no:cacheprovider --numprocesses=2 test/ros'

test-wheel: prepared
	test/wheel.sh $(abspath $(BIN))/python

# With --jobs, the installs go on beside the tests. The ROS tests come last, as they need the cores to themselves.
test-all: ros-environment test-library test-wheel
	$(MAKE) --old-file=ros-environment test-ros

test-library: prepared
	$(PYTEST)

ros-environment:
	$(IN_ROS) true

# Once, and not in each of the tests' processes. With no connection, the tests that need weights skip.
prepared: $(MAIN)
	-$(BIN)/markerless prepare

docs: $(MAIN)
	$(BIN)/python test/reference.py

pictures: $(MAIN)
	$(BIN)/python bench/pictures.py --data $(DATA) $(PICTURES)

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

$(USERS): pyproject.toml setup.py
	$(PYTHON) -m venv .env/user
	.env/user/bin/pip install --quiet --editable .
	touch $@

# The developers' tools take as much room again, so the demo does without them.
$(MAIN): pyproject.toml setup.py
	$(PYTHON) -m venv .env/main
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# MediaPipe's last release with weights pins numpy and protobuf, so the baseline lives apart.
$(BASELINE):
	$(PYTHON) -m venv .env/baseline
	.env/baseline/bin/pip install --quiet mediapipe==0.10.21 av scipy tomli
	touch $@
