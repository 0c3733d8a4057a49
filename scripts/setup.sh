#!/bin/sh
# Installs those of its arguments that are missing, on Debian and Ubuntu; elsewhere it names them.
#
#   sh scripts/setup.sh [rust] [linters] [make] [vulkan] [validation] [colmap] [ffmpeg]
#       [node] [chromium] [firefox] [python] [open3d] [openssl] [realsense] [micromamba] [bridge]
set -eu
# Debian keeps ldconfig out of a user's path.
PATH=$PATH:/usr/sbin:/sbin

missing=
packages=

say() { echo "setup: $*" >&2; }
fail() { say "$*"; exit 1; }
has() { command -v "$1" >/dev/null; }

# lacks WHAT PACKAGES
lacks() {
    missing="${missing:+$missing, }$1"
    packages="$packages $2"
}

# Whether the Vulkan loader will find a manifest with this pattern.
has_manifest() {
    for folder in /usr/share /usr/local/share /etc "${XDG_DATA_HOME:-${HOME:-}/.local/share}"; do
        for file in "$folder"/vulkan/$1; do
            [ -e "$file" ] && return
        done
    done
    return 1
}

has_mesa_driver() {
    for file in /usr/lib*/dri/swrast_dri.so /usr/lib/*/dri/swrast_dri.so; do
        [ -e "$file" ] && return
    done
    return 1
}

for need; do
    case $need in
    rust)
        has cargo || fail "Rust is missing. Install it from https://rustup.rs and try again."
        { has cc && [ -e "$(cc -print-file-name=crti.o)" ]; } || lacks "a C linker" "gcc libc6-dev"
        has c++ || lacks "a C++ compiler" g++
        ;;
    linters)
        if ! { cargo fmt --version && cargo clippy --version; } >/dev/null 2>&1; then
            has rustup || fail "rustfmt or clippy is missing. Install both from where you got Rust."
            say "installing rustfmt and clippy"
            rustup component add rustfmt clippy
        fi
        ;;
    vulkan)
        ldconfig -p 2>/dev/null | grep -q 'libvulkan\.so\.1' || lacks "the Vulkan loader" libvulkan1
        [ -n "${VK_DRIVER_FILES:-}${VK_ICD_FILENAMES:-}" ] || has_manifest 'icd.d/*.json' ||
            lacks "Mesa's Vulkan drivers" mesa-vulkan-drivers
        ;;
    validation)
        has_manifest 'explicit_layer.d/*khronos_validation*.json' ||
            lacks "Vulkan's validation layers" vulkan-validationlayers
        ;;
    node)
        { has node && has npm; } || lacks "Node.js" "nodejs npm"
        ! has node || node -e 'process.exit(parseInt(process.versions.node) < 18 ? 1 : 0)' ||
            fail "Node.js $(node --version) is too old. Install version 18 or later from https://nodejs.org."
        ;;
    python) python3 -c 'import ensurepip' 2>/dev/null || lacks "Python's venv" python3-venv ;;
    open3d)
        for library in GL:libgl1 EGL:libegl1 gomp:libgomp1 usb-1.0:libusb-1.0-0; do
            ldconfig -p 2>/dev/null | grep -q "lib${library%:*}\.so" || lacks "lib${library%:*}" "${library#*:}"
        done
        ;;
    realsense) ldconfig -p 2>/dev/null | grep -q 'libusb-1\.0\.so' || lacks libusb libusb-1.0-0 ;;
    bridge)
        has cmake || lacks CMake cmake
        ldconfig -p 2>/dev/null | grep -q 'libclang-[0-9]' || lacks libclang libclang-dev
        ;;
    micromamba)
        has micromamba || fail "micromamba is missing. Install it as https://mamba.readthedocs.io says, and try again."
        ;;
    chromium)
        has "${CHROMIUM:-chromium}" || has chromium-browser || has google-chrome || lacks Chromium chromium
        ;;
    firefox)
        has "${FIREFOX:-firefox-esr}" || has firefox || lacks Firefox firefox-esr
        # Without a display, its WebGL comes from Mesa's EGL.
        for library in GL:libgl1 EGL:libegl1 EGL_mesa:libegl-mesa0; do
            ldconfig -p 2>/dev/null | grep -q "lib${library%:*}\.so" || lacks "lib${library%:*}" "${library#*:}"
        done
        has_mesa_driver || lacks "Mesa's OpenGL drivers" libgl1-mesa-dri
        ;;
    make | colmap | ffmpeg | openssl) has "$need" || lacks "$need" "$need" ;;
    *) fail "there is nothing called '$need' to install" ;;
    esac
done
[ -n "$missing" ] || exit 0

if ! has apt-get; then
    # These checks know only the usual places, so what follows may work all the same.
    say "not found: $missing. Install that with your package manager; Debian's names are:$packages"
    exit 0
fi

remedy="As root, run: apt-get update && apt-get install$packages"
sudo=
if [ "$(id -u)" != 0 ]; then
    has sudo || fail "not found: $missing. $remedy"
    sudo=sudo
fi
say "installing $missing (${sudo:+sudo }apt-get install$packages)"
# One unreachable source fails the update, yet the packages may be on another.
$sudo apt-get update -qq || true
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $packages ||
    fail "could not install $missing. $remedy"
