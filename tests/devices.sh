#!/bin/sh
# Runs the kernels' tests and a few frames of each stock graph on other kinds of device, under the validation layer:
# with a GPU's settings and the limits that Vulkan guarantees, on the system's driver without the native kernels, and on Chromium's
# SwiftShader, a second driver. It also counts how often `rgbd` waits for a GPU.
#
#   sh tests/devices.sh SMALTI
set -eu
smalti=${1:?give the executable}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export SMALTI_VALIDATE=1
most_waits=8

# Fails unless a figure in the last run's stats.json passes a comparison: expect WHAT KEY '>= 4'.
expect() {
    figure=$(sed -n "s/^ *\"$2\": \([0-9.]*\),\{0,1\}\$/\1/p" "$work/out/stats.json" | head -n 1)
    [ -n "$figure" ] && awk "BEGIN { exit !($figure $3) }" ||
        { echo "$1: $2 is ${figure:-missing}, but should be $3" >&2; exit 1; }
}

# Runs the command into the folder `out`: attempt WHAT WORDS...
attempt() {
    what=$1
    shift
    rm -rf "$work/out"
    "$smalti" "$@" --quiet --out "$work/out" || { echo "$what failed" >&2; exit 1; }
}

check() {
    cargo test --quiet --release --workspace --lib -- depth:: registration:: surfels:: heights:: stereo:: sweep:: conformance:: outline:: >"$work/log" 2>&1 ||
        { cat "$work/log"; exit 1; }
    attempt "disparity $1" run disparity --frames 1
    for run in icp-fusion:4 elastic:4 gravity:4 structure:4 posed:4 stereo:3 sweep:8 multiscale:8 mono:12 floor:12 video:12 rgbd:4; do
        attempt "${run%:*} $1" run "${run%:*}" --frames "${run#*:}" --every 3
        expect "${run%:*} $1" tracked "== ${run#*:}"
    done
    # These two start from what `rgbd` has just written.
    rm -rf "$work/rgbd" "$work/copy"
    mv "$work/out" "$work/rgbd"
    attempt "sfm-prior $1" run sfm-prior --frames 4 --every 3 --set priors.use=sfm.poses \
        --set "priors.path=$work/rgbd/trajectory.txt" --set priors.sigma_m=0.02 --set priors.sigma_rad=0.01
    expect "sfm-prior $1" tracked "== 4"
    mv "$work/out" "$work/copy"
    attempt "merge $1" merge "$work/rgbd" "$work/copy"
    expect "merge $1" tracked "== 8"
    echo "The kernels and the graphs pass $1."
}

(SMALTI_EMULATE=discrete,small && export SMALTI_EMULATE && check "with a GPU's settings and small limits")
(SMALTI_EMULATE=driver && export SMALTI_EMULATE && check "without the native kernels")

# Plugins of the first release bind texel buffers on any device, and the host must fit those to it.
(SMALTI_EMULATE=integrated,small,texels && export SMALTI_EMULATE && attempt "rgbd on texel buffers" run rgbd --frames 4)
expect "rgbd on texel buffers" tracked "== 4"

for kind in discrete integrated; do
    (SMALTI_EMULATE=$kind && export SMALTI_EMULATE && attempt "rgbd, $kind" run rgbd --frames 40)
    expect "rgbd, $kind" tracked "== 40"
    expect "rgbd, $kind" waits "<= $most_waits"
done
echo "With a GPU's settings, rgbd waits at most $most_waits times a frame."

for driver in ${SWIFTSHADER:-/usr/lib/chromium/vk_swiftshader_icd.json /opt/google/chrome/vk_swiftshader_icd.json}; do
    if [ -f "$driver" ]; then
        export VK_DRIVER_FILES="$driver" VK_ICD_FILENAMES="$driver"
        attempt "rgbd with native kernels on SwiftShader" run rgbd --frames 4
        export SMALTI_EMULATE=driver
        check "on SwiftShader"
        exit
    fi
done
echo "SwiftShader was not found. Install Debian's chromium, or set SWIFTSHADER to its vk_swiftshader_icd.json." >&2
exit 1
