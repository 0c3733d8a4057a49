#!/bin/sh
# Runs the kernels' tests and a few frames of each stock graph on other kinds of device, under the validation layer:
# with a GPU's settings and small limits, and on Chromium's SwiftShader, a second driver.
#
#   sh tests/devices.sh SMALTI
set -eu
smalti=${1:?give the executable}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export SMALTI_VALIDATE=1

check() {
    cargo test --quiet --release --workspace --lib -- depth:: registration:: surfels:: heights:: stereo:: sweep:: >"$work/log" 2>&1 ||
        { cat "$work/log"; exit 1; }
    # `sfm-prior` and `merge` have no kernel that these lack.
    for run in icp-fusion:4 elastic:4 gravity:4 structure:4 rgbd:4 posed:4 disparity:1 stereo:3 sweep:8 multiscale:8 mono:12 floor:12 video:12; do
        "$smalti" run "${run%:*}" --frames "${run#*:}" --every 3 --quiet --out "$work/out" ||
            { echo "${run%:*} failed $1" >&2; exit 1; }
    done
    echo "The kernels and the graphs pass $1."
}

(SMALTI_EMULATE=discrete,small && export SMALTI_EMULATE && check "with a GPU's settings and small limits")

for driver in ${SWIFTSHADER:-/usr/lib/chromium/vk_swiftshader_icd.json /opt/google/chrome/vk_swiftshader_icd.json}; do
    if [ -f "$driver" ]; then
        export VK_DRIVER_FILES="$driver" VK_ICD_FILENAMES="$driver"
        check "on SwiftShader"
        exit
    fi
done
echo "SwiftShader was not found. Install Debian's chromium, or set SWIFTSHADER to its vk_swiftshader_icd.json." >&2
exit 1
