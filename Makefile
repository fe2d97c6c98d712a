# For machines without ROS: everything but a few system packages goes into .venv.
PYTHON ?= python3

BUILD_PACKAGES := ca-certificates g++ python3-dev python3-venv
TEST_PACKAGES := arduino-core-avr arduino-mk avr-libc chromium gcc-avr iproute2 libelf-dev \
	libsimavr-dev nftables simavr vde-switch vde-wirefilter

# The folders are listed too, so that removing a message also counts as a change.
BUILD_INPUTS := CMakeLists.txt package.xml pyproject.toml setup.py \
	$(shell find cmake interfaces msg srv)

# A cross-section of the tests that start no ROS graph, browser or compiler.
QUICK_TESTS := $(addprefix test/,rigfile bags paper control/test_control.py \
	coalitions/test_game.py estimation/test_estimator.py agents/test_faults.py \
	agents/test_failures.py test_api.py test_layout.py test_partition_syntax.py)

# The libraries of a sourced ROS, or of another environment, must not mix with those in .venv.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
ifdef ROS_DISTRO
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION
endif

.PHONY: demo test quick setup build-packages test-packages

demo: .venv/installed
	.venv/bin/coalition-mpc run stiff_chain --per-process 4

# Under PYTHONDONTWRITEBYTECODE, every process that a test starts would compile the package again.
test: setup
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy
	.venv/bin/python -m compileall -q coalition_mpc
	.venv/bin/pytest -n 2

quick: setup
	.venv/bin/ruff check
	.venv/bin/pytest -q -m "not slow" $(QUICK_TESTS)

setup: .venv/installed-for-tests

.venv/installed: $(BUILD_INPUTS) | .venv/bin/pip
	@echo "Installing into .venv and compiling the messages. This takes a few minutes."
	.venv/bin/pip install --quiet --editable .
	@touch $@

.venv/installed-for-tests: $(BUILD_INPUTS) | test-packages .venv/bin/pip
	@echo "Installing into .venv and compiling the messages. This takes a few minutes."
	.venv/bin/pip install --quiet --editable '.[test]'
	@touch $@ .venv/installed

.venv/bin/pip: | build-packages
	$(PYTHON) -m venv .venv

build-packages:
	@scripts/need-packages $(BUILD_PACKAGES)

test-packages:
	@scripts/need-packages $(BUILD_PACKAGES) $(TEST_PACKAGES)
