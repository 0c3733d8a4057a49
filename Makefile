# The stock graph that `make demo` runs.
GRAPH = rgbd
# For `make accuracy` and `make bench`: the folder of recordings. For the first: parts of the names of the cases to run.
DATA ?= data
CASES ?=
export DATA
# For `make bench`: the parts to run, if not all, and other options of tests/bench/main.py.
BENCH ?=
# For `make api`: options of tests/api/guard.py.
API ?=
# For `make fuzz`: the seconds for each target, and the targets if not all.
FUZZ_SECONDS ?= 300
TARGETS ?=
# For `make colmap-check`: more executables of COLMAP, with colons between them.
COLMAPS ?=
# For `make cross-check`: the targets, each of which `rustup target add` installs.
SYSTEMS ?= aarch64-apple-darwin x86_64-pc-windows-msvc

TARGET = $(or $(CARGO_TARGET_DIR),target)
BIN = $(TARGET)/release
# Every target uses one profile and one set of features, so that nothing is compiled twice.
ALL = --release --workspace
BUILT = --lib --bins --examples
# The command and the stock plugins.
PRODUCT = $(addprefix --package ,smalti smalti-stock $(shell sed -n 's/^name = "\(smalti-.*\)"/\1/p' plugins/*/Cargo.toml))
# The report's page, and the tools that check it. Only `test` and `lint` need Node.js.
PAGE = plugins/report
PAGE_TOOLS = $(PAGE)/node_modules/.package-lock.json
# Python environments: other people's readers of our files and clients of our protocols, the benchmark's peers,
# and the linters of these scripts.
INTEROP = $(BIN)/python-interop
ROS = $(BIN)/python-ros
READERS = $(BIN)/python-readers
PEERS = $(BIN)/python-peers
PYTHON_LINTERS = $(BIN)/python-linters
# What builds the wheel, what its tests need, and PyTorch for two of the examples.
BUILDER = $(BIN)/python-builder
PACKAGE = $(BIN)/python-package
MODELS = $(BIN)/conda-models
NEW_COLMAP = $(BIN)/conda-colmap
NEW_LAVAPIPE = $(BIN)/conda-lavapipe
# Runs tests against programs that are too large for CI.
REAL = SMALTI="$(abspath $(BIN))/smalti" PYTHONPATH=tests/interop:tests/interop/real
WHEEL = "$(TARGET)"/dist/smalti-*.whl
INSTALL_WHEEL = -m pip install --quiet --no-deps --force-reinstall $(WHEEL)
PYTEST = -B -m pytest --quiet -p no:cacheprovider

# The crates that are published.
SDK = $(addprefix --package smalti-,$(notdir $(wildcard sdk/*)))

.PHONY: demo build build-all cross-check dist wheel test devices python-test api third-party interop ros-check colmap-check release-check accuracy bench readers fuzz lint node-docs
.NOTPARALLEL:

demo: need-vulkan build
	"$(BIN)/smalti" run $(GRAPH) --out smalti-out
	@echo "Open smalti-out/report.html in a browser."

build: need-rust
	cargo build --release $(PRODUCT)

# Also the Python module, the accuracy checks, and the plugins that the tests load.
build-all: need-rust
	cargo build $(ALL) $(BUILT)

dist: build
	@sh scripts/dist.sh "$(BIN)" "$(TARGET)/dist"

wheel: $(BUILDER) build-all
	rm -f $(WHEEL)
	"$(BUILDER)/bin/hatchling" build --target wheel --directory "$(TARGET)/dist"

test: need-vulkan need-validation need-ffmpeg need-chromium need-firefox $(PAGE_TOOLS) build-all
	cargo test $(ALL)
	SMALTI="$$(cd "$(BIN)" && pwd)/smalti" npm --prefix $(PAGE) test

devices: need-vulkan need-validation need-chromium build
	sh tests/devices.sh "$(BIN)/smalti"

python-test: export SMALTI = $(abspath $(BIN))/smalti
python-test: need-vulkan need-realsense $(PACKAGE) $(MODELS) wheel
	"$(PACKAGE)/bin/python" $(INSTALL_WHEEL)
	"$(PACKAGE)/bin/python" $(PYTEST) --ignore python/tests/test_models.py
	"$(MODELS)/bin/python" $(INSTALL_WHEEL)
	"$(MODELS)/bin/python" $(PYTEST) python/tests/test_models.py

api: need-python build-all
	@python3 -B -m unittest discover --start-directory tests/api
	@python3 -B tests/api/guard.py $(API) $(ALL) $(BUILT)

third-party: need-vulkan need-validation need-python need-linters build
	sh tests/third-party/run.sh "$(BIN)/smalti" "$(TARGET)/third-party"

interop: need-vulkan need-openssl $(INTEROP) build
	SMALTI="$$(cd "$(BIN)" && pwd)/smalti" "$(INTEROP)/bin/python" -B -m unittest discover --start-directory tests/interop

ros-check: need-vulkan need-bridge $(ROS) build
	cargo build --release --manifest-path tests/interop/real/bridge/Cargo.toml --target-dir "$(TARGET)/bridge"
	$(REAL) BRIDGE="$(TARGET)/bridge/release/bridge" "$(ROS)/bin/python" -B -m unittest test_bridge test_pyzeros

colmap-check: need-vulkan need-colmap $(INTEROP) $(NEW_COLMAP) build
	$(REAL) COLMAPS="$$(command -v colmap):$(NEW_COLMAP)/bin/colmap:$(COLMAPS)" "$(INTEROP)/bin/python" -B -m unittest test_colmap

release-check: need-vulkan build
	RUSTDOCFLAGS="-D warnings" cargo doc --no-deps $(SDK)
	cargo package $(SDK)
	sh tests/third-party/release.sh "$$(sh scripts/dist.sh "$(BIN)" "$(TARGET)/dist")"

accuracy: need-data need-vulkan need-colmap build-all
	"$(BIN)/smalti-accuracy" -- "$$DATA" $(CASES)

bench: need-vulkan need-colmap need-open3d $(PEERS) $(NEW_LAVAPIPE) wheel
	"$(PEERS)/bin/python" $(INSTALL_WHEEL)
	"$(PEERS)/bin/python" -B tests/bench/main.py --bin "$(BIN)" --data "$$DATA" \
		--lavapipe "$(NEW_LAVAPIPE)"/share/vulkan/icd.d/lvp_icd.*.json $(BENCH)

readers: need-vulkan need-colmap need-open3d $(READERS) wheel
	"$(READERS)/bin/python" $(INSTALL_WHEEL)
	sh tests/readers/run.sh "$(BIN)/smalti" "$(READERS)/bin/python"

cross-check: need-rust
	sh scripts/cross-check.sh $(SYSTEMS)

fuzz: need-rust
	bash fuzz/run.sh $(FUZZ_SECONDS) $(TARGETS)

lint: need-rust need-linters $(PAGE_TOOLS) $(PYTHON_LINTERS)
	cargo fmt --all --check
	cargo clippy $(ALL) --all-targets -- -D warnings
	npm --prefix $(PAGE) run lint
	"$(PYTHON_LINTERS)/bin/ruff" check --no-cache .
	"$(PYTHON_LINTERS)/bin/ruff" format --no-cache --check python examples runtime
	"$(PYTHON_LINTERS)/bin/mypy" --cache-dir=/dev/null --strict python/smalti
	"$(PYTHON_LINTERS)/bin/mypy" --cache-dir=/dev/null --strict --ignore-missing-imports --allow-subclassing-any \
		python/hatch_build.py python/smalti examples/python tests/readers tests/bench tests/api tests/accuracy

$(BIN)/python-%: tests/python/%.txt | need-python
	python3 -m venv "$@"
	"$@/bin/pip" install --quiet -r $< || { rm -r "$@"; exit 1; }
	touch "$@"

# PyPI's PyTorch brings gigabytes of CUDA.
$(MODELS): tests/python/models.conda.txt | need-micromamba
	rm -rf "$@"
	micromamba create --quiet --yes --prefix "$(abspath $@)" --channel conda-forge --file $< || { rm -rf "$@"; exit 1; }

# A build for CUDA runs on the CPU too.
$(NEW_COLMAP): | need-micromamba
	CONDA_OVERRIDE_CUDA=12.9 micromamba create --quiet --yes --prefix "$(abspath $@)" --channel conda-forge colmap=3.13 \
		|| { rm -rf "$@"; exit 1; }

$(NEW_LAVAPIPE): | need-micromamba
	micromamba create --quiet --yes --prefix "$(abspath $@)" --channel conda-forge mesa-lavapipe || { rm -rf "$@"; exit 1; }

$(PAGE_TOOLS): $(PAGE)/package-lock.json | need-node
	npm --prefix $(PAGE) ci

node-docs: build
	"$(BIN)/smalti" nodes --markdown > "$(BIN)/nodes.md"
	mv "$(BIN)/nodes.md" docs/nodes.md

need-data:
	@test -d "$$DATA" || { echo "There is no data folder '$$DATA'. Name one with DATA=FOLDER;" \
		"docs/accuracy.md says where to get the recordings." >&2; exit 2; }

need-%:
	@sh scripts/setup.sh $*
