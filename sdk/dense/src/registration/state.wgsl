// What the two kernels of an iteration on the device share. `device.rs` mirrors both structs.

#include <smalti/camera.wgsl>
#include "registration/algebra.wgsl"

// The number of sums in a pass, as in `equations.rs`.
const ROW_LEN = 40u;

// The registration of one guess.
struct State {
    // `frame_from_model`.
    rotation: vec4f,
    translation: vec3f,
    // The iterations of a stage below this number have converged, and do nothing.
    stage: u32,
    gain: f32,
    geometric_scale: f32,
    photometric_scale: f32,
    padding: u32,
    // Of the last pass, and of the last one in the first stage.
    sums: array<f32, ROW_LEN>,
    coarsest_sums: array<f32, ROW_LEN>,
    // Projects a twist onto the directions that the views cannot show.
    held: Matrix6,
}

struct Stage {
    model_camera: Pinhole,
    frame_camera: Pinhole,
    number: u32,
    // The workgroups that sum the pixels for each guess.
    groups: u32,
    steps_and_rows: u32,
    // What makes the sums over the rows that are used stand for all.
    all_over_used: f32,
    max_gap: f32,
    geometric_weight: f32,
    photometric_weight: f32,
    min_slope: f32,
    converged_rad: f32,
    // Whether only the rotation is sought.
    only_turns: u32,
}
