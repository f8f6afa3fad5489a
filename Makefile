.DEFAULT_GOAL := help
.PHONY: help build build/code dev/up test test/node24 test/install soak lint format bench bench/scale demo example cluster/up cluster/down docker/up docker/down clean

BIN := node_modules/.bin
INSTALLED := node_modules/.installed

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z0-9\/]+:.*## / { printf "  make %-13s %s\n", $$1, $$2 }' Makefile

$(INSTALLED): package.json package-lock.json
	npm ci --ignore-scripts --include=dev --no-audit --no-fund
	@touch $@

build: $(INSTALLED) ## Install dependencies, and build the server and the client
	@node --import tsx scripts/build.ts

# The build without the type declarations, which are its slowest step and which no test needs.
build/code: $(INSTALLED)
	@node --import tsx scripts/build.ts --no-declarations

dev/up: build ## Serve on port 7963 and restart on change; flags go in ARGS
	@exec $(BIN)/tsx watch --clear-screen=false server/cli/main.ts serve $(ARGS)

test: build/code ## Run the tests, or the files that match ONLY
	@$(BIN)/vitest run $(ONLY)

test/node24: build/code ## Run the tests on Node 24, which the npm package node supplies
	@npm exec --yes --package node@24 -- vitest run $(ONLY)

test/install: build ## Install the packed packages and the git URL into empty projects, and use them
	@$(BIN)/tsx scripts/check-install.ts

soak: build/code ## The long runs of faults, which take too long for CI; KILL_ROUNDS=1000 for more
	@KILL_ROUNDS=$(or $(KILL_ROUNDS),200) MUTATIONS=$(or $(MUTATIONS),1000000) FAULTS=$(or $(FAULTS),100) \
		$(BIN)/vitest run --maxWorkers 5 spec/crash spec/mutations spec/chaos

lint: build ## Check types, lint rules, layers and formatting
	$(BIN)/tsc
	$(BIN)/tsc --project dashboard
	$(BIN)/tsx scripts/releases/check-types.ts
	$(BIN)/eslint --max-warnings 0 .
	$(BIN)/depcruise --output-type err-long server clients/typescript/src dashboard protocol runtime bench examples scripts spec
	$(BIN)/prettier --check --log-level warn .

format: $(INSTALLED) ## Format every file
	$(BIN)/prettier --write --log-level warn .

bench: build ## Measure against redis-server: all parts, or those named in ONLY
	@$(BIN)/tsx bench/main.ts $(ONLY)

bench/scale: build ## Measure at ten million keys and other extremes, for over twenty minutes
	@$(BIN)/tsx bench/main.ts growth shapes pauses upkeep churn

demo: build ## Several processes open and close one breaker, and feed the dashboard; STAY=1 goes on outside a terminal too
	@exec $(BIN)/tsx examples/fleet-breaker/main.ts

example: build ## Run the folder of examples/ named in ONLY, by default shared-rater
	@$(BIN)/tsx examples/$(or $(ONLY),shared-rater)/main.ts

cluster/up: build ## Start a Redis Cluster of six and two Sider nodes, on loopback
	@$(BIN)/tsx scripts/cluster.ts up

cluster/down: $(INSTALLED) ## Stop them, and remove their data
	@$(BIN)/tsx scripts/cluster.ts down

docker/up: ## Build the image, and serve from it on 127.0.0.1:7963
	docker compose up --build --detach --wait

docker/down: ## Stop and remove the container
	docker compose down

clean: ## Remove what build made
	rm -rf .cache dist clients/typescript/dist node_modules
