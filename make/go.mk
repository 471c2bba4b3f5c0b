# The server, the Go client and their tests.
.PHONY: binaries build-go-tests test-go-milvus test-go-lite test-go-unit lint-go format-go

# $(call go-build,FOLDER) builds the binary for $GOOS and $GOARCH, with its libraries' licences beside it.
go-build = $(STAGE) "build the server" $(GO_BUILD) $(GO_BUILD_FLAGS) -o $(1)/milvus-flight ./cmd/milvus-flight && \
	tools/licenses.sh > $(1)/LICENSES.txt

build: | need-go
	$(call go-build,bin)

# $(call go-build-for,PLATFORMS,FOLDER) builds FOLDER/OS-ARCH/milvus-flight for each.
go-build-for = $(foreach p,$(1),\
	GOOS=$(firstword $(subst -, ,$p)) GOARCH=$(lastword $(subst -, ,$p)) $(call go-build,$(2)/$p) &&) true

PLATFORMS := linux-amd64 linux-arm64 darwin-arm64
binaries: | need-go
	$(call go-build-for,$(PLATFORMS),dist/bin)

# The race detector needs a C compiler. The linter runs vet, which would read every dependency again here.
GO_TEST := go test -race -vet=off -timeout 20m
INTEGRATION_TESTS := $(CURDIR)/bin/integration.test
WITH_BINARY := env MILVUS_FLIGHT_BINARY=$(CURDIR)/bin/milvus-flight

build-go-tests: | need-go need-cc
	$(STAGE) "build Go's tests" $(GO_TEST) -c -o $(INTEGRATION_TESTS) ./integration

test-go-stages: test-go-milvus test-go-lite test-go-unit
test-go-milvus test-go-lite test-go-unit: build services build-go-tests

# The client's example starts a real Milvus too.
test-go-milvus:
	$(WITH_BINARY) tools/each-profile $(INTEGRATION_TESTS) real
	$(CHECK) "test the Go client" $(WITH_BINARY) $(GO_TEST) ./client

test-go-lite:
	$(WITH_BINARY) tools/each-profile $(INTEGRATION_TESTS) lite

test-go-unit:
	packages=$$(go list ./...) && $(CHECK) "test the other Go packages" $(WITH_BINARY) $(GO_TEST) \
		$$(echo "$$packages" | grep -vx -e milvusflight/integration -e milvusflight/client)

lint-stages: lint-go
lint-go: $(GOLANGCI)
	$(CHECK) "lint Go" env CGO_ENABLED=0 GOFLAGS="-trimpath $$GOFLAGS" $(CACHE)/bin/golangci-lint run

format-go: $(GOLANGCI)
	$(CACHE)/bin/golangci-lint fmt
