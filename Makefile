# For machines without ROS: everything but a few system packages goes into .venv.
PYTHON ?= python3

# 0 if pip is going to install without ROS. Until Python is there, only the request is known.
WITH_ROS := $(or $(shell COALITION_MPC_ROS='$(COALITION_MPC_ROS)' \
	$(PYTHON) -B -m coalition_mpc.launcher.ros_wheels 2>/dev/null),$(COALITION_MPC_ROS))

BUILD_PACKAGES := ca-certificates python3-venv
ifneq ($(WITH_ROS),0)
BUILD_PACKAGES += g++ python3-dev
endif
TEST_PACKAGES := arduino-core-avr arduino-mk avr-libc chromium gcc-avr iproute2 libelf-dev \
	libsimavr-dev nftables simavr vde-switch vde-wirefilter

# The folders are listed too, so that removing a message also counts as a change.
BUILD_INPUTS := CMakeLists.txt package.xml pyproject.toml setup.py \
	$(shell find cmake interfaces msg srv)

# A cross-section of the tests that start no ROS graph, browser or compiler.
QUICK_TESTS := $(addprefix test/,rigfile bags paper control/test_control.py \
	coalitions/test_game.py estimation/test_estimator.py agents/test_faults.py \
	agents/test_failures.py test_api.py test_layout.py test_partition_syntax.py)

# A second environment, with the wheels of Jazzy, and the files that have tests marked for it.
JAZZY ?= .venv-jazzy
JAZZY_TESTS := $(sort $(shell grep -rlF --include="test_*.py" mark.jazzy test))
LARGE = $(wildcard $(patsubst %,.venv/lib/python*/site-packages/%*,numpy plotly scipy))

# The libraries of a sourced ROS, or of another environment, must not mix with those in .venv.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
ifdef ROS_DISTRO
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION
endif

.PHONY: demo test test-jazzy lint quick setup setup-jazzy build-packages test-packages

ifeq ($(WITH_ROS),0)
demo: .venv/installed-without-ros
	.venv/bin/coalition-mpc simulate stiff_chain
else
demo: .venv/installed
	.venv/bin/coalition-mpc run stiff_chain --per-process 4
endif

# The Jazzy build goes on beside the linters, and is over before any test runs against the clock.
# Under PYTHONDONTWRITEBYTECODE, every process that a test starts would compile the package again.
test: setup
	$(MAKE) --no-print-directory --jobs 2 --output-sync setup-jazzy lint
	.venv/bin/python -m compileall -q coalition_mpc
	$(MAKE) --no-print-directory test-jazzy
	COALITION_MPC_ROS=kilted .venv/bin/pytest -n 3

test-jazzy: setup-jazzy
	COALITION_MPC_ROS=jazzy $(JAZZY)/bin/pytest -n 2 -m jazzy $(JAZZY_TESTS)

lint: setup
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy

quick: setup
	.venv/bin/ruff check
	.venv/bin/pytest -q -m "not slow" $(QUICK_TESTS)

setup: .venv/installed-for-tests

setup-jazzy: $(JAZZY)/installed-for-tests

.venv/installed: $(BUILD_INPUTS) | .venv/bin/pip
	@echo "Installing into .venv and compiling the messages. This takes a few minutes."
	.venv/bin/pip install --quiet --editable .
	@rm -f .venv/installed-without-ros
	@touch $@

.venv/installed-without-ros: pyproject.toml setup.py | .venv/bin/pip
	@echo "Installing into .venv, without ROS."
	.venv/bin/pip install --quiet --editable .
	@rm -f .venv/installed .venv/installed-for-tests
	@touch $@

.venv/installed-for-tests: $(BUILD_INPUTS) | test-packages .venv/bin/pip
	@echo "Installing into .venv and compiling the messages. This takes a few minutes."
	COALITION_MPC_ROS=kilted .venv/bin/pip install --quiet --editable '.[test]'
	@rm -f .venv/installed-without-ros
	@touch $@ .venv/installed

$(JAZZY)/installed-for-tests: $(BUILD_INPUTS) | $(JAZZY)/bin/pip
	@echo "Installing into $(JAZZY) and compiling the messages for Jazzy."
	COALITION_MPC_ROS=jazzy $(JAZZY)/bin/pip install --quiet --editable . pytest pytest-xdist
	@touch $@

.venv/bin/pip: | build-packages
	$(PYTHON) -m venv .venv

# Copying the largest packages is quicker than installing them again.
$(JAZZY)/bin/pip: | build-packages
	$(PYTHON) -m venv $(JAZZY)
	$(if $(LARGE),cd .venv && cp -a --parents $(LARGE:.venv/%=%) $(abspath $(JAZZY)))

build-packages:
	@scripts/need-packages $(BUILD_PACKAGES)

test-packages:
	@scripts/need-packages $(BUILD_PACKAGES) $(TEST_PACKAGES)
