# Needs Go, a JDK, Maven and Python. Everything else is fetched into .cache/.
CACHE   := $(CURDIR)/.cache
PYTHON  := $(CACHE)/venv/bin/python
VERSION := $(shell cat internal/version/VERSION)

export AWS_EC2_METADATA_DISABLED := true
export SPARK_LOCAL_IP := 127.0.0.1

.PHONY: build package release bench clean
.DEFAULT_GOAL := build

# Each part adds its own steps to test-stages, lint-stages, package and release.
include make/stages.mk make/tools.mk make/go.mk make/python.mk make/scala.mk

release:
	cd dist && shasum -a 256 bin/*/milvus-flight *-$(VERSION)*.jar *-$(VERSION)-*.whl > SHA256SUMS

# BENCH='-only read -rounds 3' runs a part.
bench: local-jars services
	$(FROM_SOURCE) go run ./integration/bench -docs docs $(BENCH)

clean:
	rm -rf bin dist
