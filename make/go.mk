# The server, the Go client and their tests.
.PHONY: binaries test-go lint-go format-go

# $(call go-build,FOLDER) builds the binary for $GOOS and $GOARCH, with its libraries' licences beside it.
go-build = $(GO_BUILD) -trimpath -ldflags='-s -w' -o $(1)/milvus-flight ./cmd/milvus-flight && tools/licenses.sh > $(1)/LICENSES.txt

build: | need-go
	$(call go-build,bin)

PLATFORMS := linux-amd64 linux-arm64 darwin-arm64
binaries: | need-go
	$(foreach p,$(PLATFORMS),GOOS=$(firstword $(subst -, ,$p)) GOARCH=$(lastword $(subst -, ,$p)) $(call go-build,dist/bin/$p) &&) true

# The race detector needs a C compiler.
test: test-go
test-go: build services | need-cc
	MILVUS_FLIGHT_BINARY=$(CURDIR)/bin/milvus-flight go test -race -timeout 20m ./...

lint: lint-go
lint-go: $(GOLANGCI)
	CGO_ENABLED=0 GOFLAGS="-trimpath $$GOFLAGS" $(CACHE)/bin/golangci-lint run

format-go: $(GOLANGCI)
	$(CACHE)/bin/golangci-lint fmt
