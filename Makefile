VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
FUZZTIME ?= 10s
# Property tests draw the same cases each time. RAPID_SEED=0 draws new ones.
export RAPID_SEED ?= 1
LINT_VERSION := v2.15.0
LINT := bin/tools/golangci-lint
SOAK := CGO_ENABLED=0 go test -tags soak -p 1 -timeout 2h -count 1 -v

.PHONY: build demo test race lint bench fuzz soak soak-short soak-parts example

# Writes bin/ballast and bin/ballast-agent.
build:
	CGO_ENABLED=0 go build -ldflags '-X ballast/internal/cli.version=$(VERSION)' -o bin/ ./cmd/...

# Starts afresh each time, and leaves nothing behind. ARGS go to "ballast demo".
demo: build
	@dir=$$(mktemp -d) && trap 'rm -rf "$$dir"' EXIT && trap : INT TERM HUP && bin/ballast demo --dir "$$dir" $(ARGS)

# RACE=1 turns the race detector on, which needs a C compiler.
test:
	$(if $(RACE),CGO_ENABLED=1 go test -race,CGO_ENABLED=0 go test) ./...

race:
	$(MAKE) test RACE=1

lint: $(LINT)
	$(LINT) run --allow-parallel-runners ./...

$(LINT):
	CGO_ENABLED=0 GOBIN='$(CURDIR)/bin/tools' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

# One package at a time, so that benchmarks do not compete for cores.
bench:
	CGO_ENABLED=0 go test -p 1 -timeout 1h -run '^$$' -bench . -benchmem ./...

# Go fuzzes one target at a time; this runs each for FUZZTIME.
fuzz:
	@set -e; export CGO_ENABLED=0; for package in $$(go list ./...); do \
		tests=$$(go test -list '^Fuzz' $$package); \
		for target in $$(echo "$$tests" | grep '^Fuzz'); do \
			echo "$$package $$target"; \
			go test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) $$package; \
		done; \
	done

# The whole system under faults for 20 minutes: see docs/soak.md. ARGS go to the test.
soak:
	$(SOAK) -run '^TestSoakSystem$$' ./internal/e2e $(ARGS)

# One fault of each kind.
soak-short:
	$(MAKE) soak ARGS='-duration 0 -seed 1 -timeout 10m'

# The other tests at full size, and the lab. They need a quiet host.
soak-parts:
	$(SOAK) -run Soak -skip '^TestSoakSystem$$' $$(dirname $$(git grep -l '^//go:build soak' -- '*.go') | sort -u | sed 's|^|./|')

example: build
	bin/ballast analyze examples/metrics.csv.gz --feedback examples/feedback.csv.gz --qos latency_ms:low

include dist.mk
