#!/bin/sh
# Packs a finished build as an archive that unpacks into a prefix such as ~/.local, and prints its path.
#
#   sh scripts/dist.sh BUILD_FOLDER DIST_FOLDER
set -eu
built=$1 dist=$2
mkdir -p "$dist"
stage=$(mktemp -d "$dist/.partial-XXXXXX")
trap 'rm -rf "$stage"' EXIT
doc=$stage/share/doc/smalti
mkdir -p "$stage/bin" "$stage/lib/smalti" "$doc"

strip -o "$stage/bin/smalti" "$built/smalti"
# The build folder may hold other libraries too.
for manifest in plugins/*/Cargo.toml; do
    library=lib$(sed -n '1,/^name/s/^name = "\(.*\)"/\1/p' "$manifest" | tr - _).so
    strip -o "$stage/lib/smalti/$library" "$built/$library"
done
cp -R README.md ARCHITECTURE.md CONTRIBUTING.md LICENSE-APACHE LICENSE-MIT docs graphs "$doc"
git ls-files examples tests/abi 2>/dev/null | xargs --no-run-if-empty cp --parents --target-directory "$doc"
cargo tree --package smalti --edges normal --prefix none --format '{p}: {l}' |
    grep -v '^smalti' | sed 's/ (\*)$//' | sort -u >"$doc/DEPENDENCIES"
for place in bash:bash-completion/completions/smalti fish:fish/vendor_completions.d/smalti.fish \
    zsh:zsh/site-functions/_smalti; do
    mkdir -p "$stage/share/$(dirname "${place#*:}")"
    "$stage/bin/smalti" completions "${place%:*}" >"$stage/share/${place#*:}"
done

archive=$("$stage/bin/smalti" --version | tr ' ' -)-$(uname -m)-linux.tar.gz
tar --create --gzip --owner=0 --group=0 --sort=name --file "$stage/$archive" --directory "$stage" bin lib share
mv "$stage/$archive" "$dist"
echo "$dist/$archive"
