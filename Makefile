# Packages whose tests start a Hadoop cluster. They run last, one at a time.
CLUSTER_PATTERN := ^ringnode/internal/(e2e|cluster)(/|$$)
UNIT_PACKAGES    = $(shell go list -e ./... | grep -Ev '$(CLUSTER_PATTERN)')
CLUSTER_PACKAGES = $(shell go list -e ./... | grep -E '$(CLUSTER_PATTERN)' | grep -v /e2e/long/)
LINT_MODULE     := internal/tools/lint
NFPM_MODULE     := internal/tools/nfpm

PREFIX  ?= /usr/local
ARCHES  ?= amd64 arm64
VERSION := $(shell packaging/version)
BUILD    = CGO_ENABLED=0 go build -trimpath -ldflags '-X ringnode/internal/version.release=$(VERSION)'

.DEFAULT_GOAL := build
.NOTPARALLEL:
.PHONY: build install package test test-unit test-cluster test-long fuzz lint generate demo cluster bench sim sim-bugs chaos clean help java-tools kerberos-tools browser-tools disk-tools

build: ## Build the static binary bin/ringnode
	$(BUILD) -o bin/ringnode ./cmd/ringnode

install: build ## Install it with its unit, manual and completions (PREFIX=/usr/local, DESTDIR)
	packaging/install bin/ringnode "$(DESTDIR)" "$(PREFIX)"

package: build bin/nfpm ## Make a .deb, an .rpm and a tarball in bin/packages (ARCHES="amd64 arm64")
	set -e; for arch in $(ARCHES); do \
	  GOARCH=$$arch $(BUILD) -o bin/$$arch/ringnode ./cmd/ringnode; \
	  packaging/package $(VERSION) $$arch; \
	done

test: test-unit test-cluster ## Run the tests, but for the long ones

test-unit: java-tools kerberos-tools ## Run the unit tests, with the race detector; the data plane's on both engines
	go test -race $(UNIT_PACKAGES)
	RINGNODE_TEST_ENGINE=epoll go test -race ./dataplane

test-cluster: java-tools ## Run the tests on a real cluster (HADOOP_VERSION picks the release)
	go test -race -count=1 -p=1 -timeout=15m $(CLUSTER_PACKAGES)

LONG ?= ...
test-long: java-tools kerberos-tools browser-tools disk-tools ## Run the long cluster tests (LONG=volumes picks one package)
	go test -race -count=1 -p=1 -timeout=30m ./internal/e2e/long/$(LONG)

SEEDS ?= 100000
sim: ## Simulate a cluster under faults, once for each of SEEDS=100000 (SEED=7 replays one, with its trace)
	go test ./dataplane/internal/sim -count=1 -timeout=0 -v -run '^TestSeeds$$' $(if $(SEED),-first=$(SEED) -seeds=1 -trace,-seeds=$(SEEDS))

sim-bugs: ## Plant bugs one at a time, and see how many seeds the simulator takes to catch each (BUGS picks some)
	go run ./dataplane/internal/sim/plant $(BUGS)

chaos: build java-tools bin/chaos ## Kill, freeze and corrupt a busy cluster for 30 minutes (ARGS='-duration 5m -seed 7')
	RINGNODE=bin/ringnode bin/chaos $(ARGS)

FUZZTIME ?= 30s
FUZZ     ?= .
fuzz: ## Run each fuzz target for FUZZTIME=30s (FUZZ=dataplane picks some, ARGS=-test.parallel=1)
	internal/tools/fuzz $(FUZZTIME) '$(FUZZ)' $(ARGS)

lint: bin/golangci-lint ## Run the linters and go vet
	bin/golangci-lint run ./...
	go vet ./...

generate: ## Regenerate the code for the .proto files, and the configuration page
	go generate ./...

demo: build java-tools bin/demo ## Store a file on Apache's NameNode and three ringnodes, and read it back
	@RINGNODE=bin/ringnode bin/demo

cluster: build java-tools bin/demo ## Leave such a cluster up until Ctrl-C
	@RINGNODE=bin/ringnode bin/demo -stay

bench: build java-tools bin/bench ## Compare with the Java DataNode and update BENCHMARKS.md (ARGS=-help)
	bin/bench $(ARGS)

clean: ## Remove bin/
	rm -rf bin

help: ## Show this list
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-13s %s\n", $$1, $$2 }' Makefile

java-tools:
	@internal/tools/require java mvn

kerberos-tools:
	@internal/tools/require krb5 curl

disk-tools:
	@internal/tools/require mkfs

browser-tools:
	@internal/tools/require chromium

# Go knows when these are out of date.
.PHONY: bin/demo bin/bench bin/chaos
bin/demo:
	@CGO_ENABLED=0 go build -o $@ ./internal/demo
bin/bench:
	@CGO_ENABLED=0 go build -o $@ ./bench
bin/chaos:
	@CGO_ENABLED=0 go build -o $@ ./internal/e2e/chaos

bin/golangci-lint: $(LINT_MODULE)/go.mod $(LINT_MODULE)/go.sum
	CGO_ENABLED=0 go -C $(LINT_MODULE) build -o $(CURDIR)/$@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint
	@touch $@

bin/nfpm: $(NFPM_MODULE)/go.mod $(NFPM_MODULE)/go.sum
	CGO_ENABLED=0 go -C $(NFPM_MODULE) build -trimpath -o "$(CURDIR)/$@" github.com/goreleaser/nfpm/v2/cmd/nfpm
	@touch $@
