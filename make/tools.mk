# Tools and services, each fetched once into .cache/.

# need-go, need-java and so on say which tool is missing before anything fails obscurely.
need-%:
	@command -v $* >/dev/null || { echo "This needs $*, which is not on the PATH. See docs/contributing.md." >&2; exit 1; }

# A tool is built again when what pins it changes, whatever the files' times say.
pinned = $(CACHE)/pins/$(1)-$(firstword $(shell cat $(2) | cksum))
mark = mkdir -p $(@D) && rm -f $(@D)/$(1)-* && touch $@

PIP_INSTALL := env DIST_EXTRA_CONFIG=$(CURDIR)/tools/bdist-wheel.cfg $(PYTHON) -m pip install --quiet --no-compile

VENV := $(call pinned,venv,tools/requirements.txt)
$(VENV): | need-python3
	python3 -m venv $(CACHE)/venv
	$(STAGE) "fetch Milvus, Spark 3.5 and Python's tools" $(PIP_INSTALL) -r tools/requirements.txt
	@$(call mark,venv)

LITE3 := $(call pinned,lite3,tools/requirements-lite3.txt)
$(LITE3): | $(VENV)
	$(STAGE) "fetch Milvus Lite 3" $(PIP_INSTALL) --upgrade --target $(CACHE)/lite3 -r tools/requirements-lite3.txt
	@$(call mark,lite3)

LITE2 := $(CACHE)/pins/lite2-2.4.12
$(LITE2): | $(VENV)
	$(STAGE) "fetch Milvus Lite 2.4" $(PIP_INSTALL) --no-deps --upgrade --target $(CACHE)/lite2 milvus-lite==2.4.12
	@$(call mark,lite2)

# Spark 3.5 is in the virtual environment. These go on PYTHONPATH, and their pyspark folder serves as SPARK_HOME.
SPARK33 := $(CACHE)/pins/spark33-3.3.2
SPARK4 := $(CACHE)/pins/spark4-4.3.0
pin-name = $(firstword $(subst -, ,$*))
pin-version = $(lastword $(subst -, ,$*))
$(SPARK33) $(SPARK4): $(CACHE)/pins/%: | $(VENV)
	$(STAGE) "fetch Spark $(pin-version)" $(PIP_INSTALL) --upgrade --target $(CACHE)/$(pin-name) pyspark==$(pin-version)
	@$(call mark,$(pin-name))

# With the same settings, the tools, the linter and the binary share what they compile.
GO_BUILD := env CGO_ENABLED=0 go build
GO_BUILD_FLAGS := -trimpath -ldflags='-s -w'

VERSITYGW := $(call pinned,versitygw,tools/versitygw/go.mod)
$(VERSITYGW): | need-go
	$(STAGE) "build versitygw" $(GO_BUILD) -C tools/versitygw $(GO_BUILD_FLAGS) -o $(CACHE)/bin/ tool
	@$(call mark,versitygw)

GOLANGCI := $(call pinned,golangci,tools/golangci-lint/go.mod)
$(GOLANGCI): | need-go
	$(STAGE) "build golangci-lint" $(GO_BUILD) -C tools/golangci-lint $(GO_BUILD_FLAGS) -o $(CACHE)/bin/ tool
	@$(call mark,golangci)

.PHONY: services
services: $(VENV) $(VERSITYGW) $(LITE3) $(LITE2)
