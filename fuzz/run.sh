#!/usr/bin/env bash
# Fuzzes each target for a time, and stops at the first finding.
#
#   bash fuzz/run.sh SECONDS [TARGET]...
set -euo pipefail
cd "$(dirname "$0")/.."
seconds=${1:?give the seconds for each target}
shift
[ $# -gt 0 ] || set -- $(basename -s .rs fuzz/src/bin/*.rs | cut -d- -f2)

# With the examples, dependencies get the features that they have in `make build-all`.
RUSTC_WORKSPACE_WRAPPER=$PWD/fuzz/instrument.sh cargo build --release -p smalti-fuzz --features libfuzzer \
    --bins --examples --config profile.release.package.libfuzzer-sys.opt-level=1
built=${CARGO_TARGET_DIR:-target}

TMPDIR=$(mktemp -d)
export TMPDIR
trap 'rm -rf "$TMPDIR"' EXIT
# libFuzzer sees only the memory that is touched. With this, merely asking for a gigabyte is a finding.
ulimit -v $((1 << 20))

for target; do
    work=$built/fuzz/$target
    mkdir -p "$work/corpus"
    TIMEFORMAT="$target: %0R s, of which %0U + %0S s on the CPU"
    time SMALTI_FUZZ_CORPUS=$work/corpus "$built/release/fuzz-$target" "$work/corpus" -artifact_prefix="$work/" \
        -max_total_time="$seconds" -max_len=32768 -timeout=10 -rss_limit_mb=512 2>"$work/log" ||
        { tail -n 40 "$work/log"; exit 1; }
    tail -n 1 "$work/log"
done
