#!/bin/sh
# Type-checks the libraries, the command and the Python module for other systems. Nothing is linked or run.
#
#   sh scripts/cross-check.sh TARGET...
set -eu
for target; do
    test -d "$(rustc --print target-libdir --target "$target")" ||
        { echo "Rust has no library for $target. Run: rustup target add $target" >&2; exit 2; }
done

# `cargo check` runs the build scripts that compile C, but never reads what they make. So that no cross compiler is
# needed, this stands in for the compiler and the archiver, and leaves their outputs empty.
folder=${CARGO_TARGET_DIR:-target}/cross-check
mkdir -p "$folder"
stand_in=$(cd "$folder" && pwd)/no-cc
cat >"$stand_in" <<'END'
#!/bin/sh
for word; do
    case $word in -out:*) : >"${word#-out:}" ;; -Fo*) : >"${word#-Fo}" ;; *.o | *.a) : >>"$word" ;; esac
done
END
chmod +x "$stand_in"
export TARGET_CC="$stand_in" TARGET_CXX="$stand_in" TARGET_AR="$stand_in"

# The tests are left out: they use Unix's shell and signals.
cargo check --release --target-dir "$folder" $(printf -- '--target %s ' "$@") \
    --workspace --exclude smalti-tests --exclude smalti-fuzz --lib --bins --examples --keep-going
