# The milvus_flight package, its tests and examples, and the demo.
.PHONY: demo lint-python package-python release-python

EXAMPLES := $(call pinned,examples,tools/requirements-examples.txt)
$(EXAMPLES): | $(VENV)
	$(STAGE) "fetch the examples' packages" $(PIP_INSTALL) -r tools/requirements-examples.txt
	@$(call mark,examples)

SPARK_CONNECT := $(call pinned,connect,tools/requirements-connect.txt)
$(SPARK_CONNECT): | $(VENV)
	$(STAGE) "fetch Spark Connect's client" $(PIP_INSTALL) --no-deps --upgrade --target $(CACHE)/spark-connect \
		-r tools/requirements-connect.txt
	@$(call mark,connect)

# The package runs from the source tree, with the server that `make build` gives.
# The venv comes with no bytecode, and unless Python may write it, each of Spark's workers compiles pandas anew.
PYTHON_SOURCE := $(CURDIR)/spark-client/python/src:$(CURDIR)/integration:$(CURDIR)/integration/python
FROM_SOURCE := env -u SPARK_HOME -u PYTHONDONTWRITEBYTECODE \
	MILVUS_FLIGHT_BINARY=$(CURDIR)/bin/milvus-flight PYSPARK_PYTHON=$(PYTHON) PYTHONPATH=$(PYTHON_SOURCE)

# The real Milvus has a wheel for only some platforms. Elsewhere the demo runs on Milvus Lite.
HAS_MILVUS := $(filter Linux-x86_64 Darwin-arm64,$(shell uname -s)-$(shell uname -m))
DEMO_PROFILE ?= $(if $(HAS_MILVUS),folder,lite3)

demo: build $(VENV) $(if $(filter lite3,$(DEMO_PROFILE)),$(LITE3)) | need-java
	@$(FROM_SOURCE) $(PYTHON) examples/demo.py $(DEMO_PROFILE)

# PYTEST='-k overwrite' passes arguments to pytest.
test-python-stages: build services $(SPARK4) $(SPARK_CONNECT) $(EXAMPLES) | need-java
	$(CHECK) "test Python" $(FROM_SOURCE) $(PYTHON) integration/python/run.py $(PYTEST)

lint-stages: lint-python
lint-python: $(VENV) $(SPARK4) $(EXAMPLES)
	$(CHECK) "lint Python" $(PYTHON) -m ruff check
	$(CHECK) "check Python's format" $(PYTHON) -m ruff format --check
	$(CHECK) "check Python's types" env PYTHONPATH=$(CACHE)/spark4 $(PYTHON) -m mypy

# $(call wheel,BINARY,PLATFORM) builds a wheel into dist/. With no platform it is this one's.
wheel = MILVUS_FLIGHT_WHEEL_BINARY=$(CURDIR)/$(1) MILVUS_FLIGHT_WHEEL_PLATFORM=$(2) \
	$(PYTHON) -m pip wheel --quiet --no-deps --no-build-isolation --wheel-dir dist ./spark-client/python

package: package-python
package-python: build $(VENV)
	$(call wheel,bin/milvus-flight)

release: release-python
release-python: binaries $(VENV)
	$(foreach p,$(PLATFORMS),$(call wheel,dist/bin/$p/milvus-flight,$p) &&) true
