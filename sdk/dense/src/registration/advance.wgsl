// One Gauss-Newton step for each guess, from the rows that `measure.wgsl` wrote. It is `host.rs` and `step.rs` in single
// precision, and those give the reasons. A workgroup adds up one guess's rows, and its first invocation does the rest.

#include <smalti/grid.wgsl>
#include "registration/state.wgsl"

// What all guesses share, as in `device.rs`.
struct Problem {
    // The inverse of the prior's `frame_from_model`.
    model_from_expected: Pose,
    information: Matrix6,
    honest_information: Matrix6,
    least_scales: vec2f,
    min_contrast: f32,
    min_information_share: f32,
    independent_points: f32,
    negligible: f32,
}

// An information matrix by its principal directions, with turns measured by how far they move the scene.
struct Directions {
    // As columns, and the length by which each row of them is divided to give twists.
    vectors: Matrix6,
    lengths: Vector6,
    // Along each, and the most along any. That is zero if there is none, or it is not finite.
    information: Vector6,
    most: f32,
}

var<immediate> stage: Stage;
@group(0) @binding(0) var<storage, read> problem: Problem;
@group(0) @binding(1) var<storage, read> rows: array<f32>;
@group(0) @binding(2) var<storage, read_write> states: array<State>;

var<workgroup> sums: array<f32, ROW_LEN>;

// Where the fields of `Sums` in `equations.rs` begin.
const SHIFTS = 0u;
const TURNS = 6u;
const MIXED = 12u;
const GRADIENT = 21u;
const MEANS = 27u;
const PRODUCTS = 29u;
const OVERLAP = 32u;
const INLIERS = 33u;
const INLIER_DEPTHS = 35u;
const GEOMETRIC = 36u;
const PHOTOMETRIC = 38u;

fn three_sums(first: u32) -> vec3f {
    return vec3f(sums[first], sums[first + 1u], sums[first + 2u]);
}

fn symmetric_block(first: u32) -> mat3x3f {
    let on = three_sums(first);
    let off = three_sums(first + 3u);
    return mat3x3f(on.x, off.x, off.z, off.x, on.y, off.y, off.z, off.y, on.z);
}

fn measured_hessian() -> Matrix6 {
    let shifts = symmetric_block(SHIFTS);
    let turns = symmetric_block(TURNS);
    var hessian = Matrix6();
    for (var i = 0u; i < 3u; i++) {
        for (var j = 0u; j < 3u; j++) {
            hessian[6u * i + j] = shifts[i][j];
            hessian[6u * (i + 3u) + j + 3u] = turns[i][j];
            hessian[6u * i + j + 3u] = sums[MIXED + 3u * j + i];
            hessian[6u * (j + 3u) + i] = sums[MIXED + 3u * j + i];
        }
    }
    return hessian;
}

fn depth_m() -> f32 {
    return select(1.0, sums[INLIER_DEPTHS] / sums[INLIERS], sums[INLIERS] > 0.0);
}

// Of the model's and the frame's intensities, less a half.
fn mean_intensities() -> vec2f {
    return vec2f(sums[MEANS], sums[MEANS + 1u]) / max(sums[PHOTOMETRIC], 1.0);
}

fn is_textured() -> bool {
    let means = mean_intensities();
    let variances = three_sums(PRODUCTS).xy / max(sums[PHOTOMETRIC], 1.0) - means * means;
    return min(variances.x, variances.y) > problem.min_contrast * problem.min_contrast;
}

// Estimates the gain and the robust scales anew.
fn reweigh(guess: u32) {
    if sums[GEOMETRIC] > 0.0 {
        states[guess].geometric_scale = max(sqrt(sums[GEOMETRIC + 1u] / sums[GEOMETRIC]), problem.least_scales.x);
    }
    if sums[PHOTOMETRIC] > 0.0 {
        let means = max(mean_intensities() + 0.5, vec2f(1e-3));
        states[guess].gain = means.y / means.x;
        states[guess].photometric_scale = max(sqrt(sums[PHOTOMETRIC + 1u] / sums[PHOTOMETRIC]), problem.least_scales.y);
    }
}

fn directions_of(hessian: Matrix6) -> Directions {
    var found = Directions(Matrix6(), twist_of(vec3f(1.0), vec3f(depth_m())), Vector6(), 0.0);
    var scaled = hessian;
    var total = 0.0;
    var trace = 0.0;
    for (var i = 0u; i < 36u; i++) {
        scaled[i] /= found.lengths[i / 6u] * found.lengths[i % 6u];
        total += scaled[i];
        trace += select(0.0, scaled[i], i % 7u == 0u);
    }
    if is_finite(total) && trace > 0.0 {
        scaled = plus_matrix(Matrix6(), 1.0 / trace, scaled);
        found.vectors = diagonalise(&scaled);
        for (var k = 0u; k < 6u; k++) {
            found.information[k] = scaled[7u * k] * trace;
            found.most = max(found.most, found.information[k]);
        }
    }
    return found;
}

// Projects a twist onto the directions that the sums do not fix.
fn unobservable() -> Matrix6 {
    var held = Matrix6();
    if is_textured() {
        return held;
    }
    var found = directions_of(plus_matrix(measured_hessian(), 1.0, problem.information));
    for (var k = 0u; k < 6u; k++) {
        if found.information[k] < problem.min_information_share * found.most {
            for (var i = 0u; i < 36u; i++) {
                let twist = found.vectors[i / 6u * 6u + k] / found.lengths[i / 6u];
                held[i] += twist * found.vectors[i % 6u * 6u + k] * found.lengths[i % 6u];
            }
        }
    }
    return held;
}

// The twist that cancels `gradient`, along the directions that have information.
fn descent(directions: Directions, gradient: Vector6) -> Vector6 {
    var found = directions;
    var step = Vector6();
    for (var k = 0u; k < 6u; k++) {
        if found.information[k] > problem.negligible * found.most {
            var twist = Vector6();
            var slope = 0.0;
            for (var i = 0u; i < 6u; i++) {
                twist[i] = found.vectors[6u * i + k] / found.lengths[i];
                slope += twist[i] * gradient[i];
            }
            step = plus_vector(step, -slope / found.information[k], twist);
        }
    }
    return step;
}

fn full_step(guess: u32, pose: Pose) -> Vector6 {
    let strayed = se3_log(compose(pose, problem.model_from_expected));
    let excess = max(states[guess].geometric_scale, 1.0);
    let overconfidence = max(sums[OVERLAP] / problem.independent_points, 1.0);
    let information = plus_matrix(problem.information, overconfidence / (excess * excess), problem.honest_information);
    let hessian = plus_matrix(measured_hessian(), 1.0, information);
    let free = plus_matrix(identity(), -1.0, states[guess].held);
    let back = plus_vector(Vector6(), -1.0, times_vector(states[guess].held, strayed));
    var gradient = twist_of(three_sums(GRADIENT), three_sums(GRADIENT + 3u));
    gradient = plus_vector(plus_vector(gradient, 1.0, times_vector(information, strayed)), 1.0, times_vector(hessian, back));

    let directions = directions_of(times_matrix(transposed(free), times_matrix(hessian, free)));
    if directions.most <= 0.0 {
        return Vector6();
    }
    // In single precision, rounding can pass for information along a held direction. So the step is projected too.
    return plus_vector(back, 1.0, times_vector(free, descent(directions, times_vector(transposed(free), gradient))));
}

// Zero, which ends the stage, without texture or unless the block of turns is positive definite.
fn turn_step() -> Vector6 {
    let scale = 1.0 / max(dot(three_sums(TURNS), vec3f(1.0)), 1e-20);
    let block = symmetric_block(TURNS) * scale;
    let adjugate = mat3x3f(cross(block[1], block[2]), cross(block[2], block[0]), cross(block[0], block[1]));
    let volume = dot(block[0], adjugate[0]);
    if !is_textured() || min(block[0].x, min(adjugate[2].z, volume)) <= 0.0 {
        return Vector6();
    }
    return twist_of(vec3f(0.0), adjugate * three_sums(GRADIENT + 3u) * (-scale / volume));
}

fn advance(guess: u32) {
    reweigh(guess);
    let pose = Pose(states[guess].rotation, states[guess].translation);
    var step: Vector6;
    if stage.only_turns != 0u {
        step = turn_step();
    } else {
        if stage.number == 0u {
            states[guess].held = unobservable();
        }
        step = full_step(guess, pose);
    }
    let image_motion = length(vec4f(shift_of(step) / depth_m(), length(turn_of(step))));
    let moved = compose(se3_exp(step), pose);
    let is_sound = is_finite(image_motion + dot(moved.rotation, vec4f(1.0)) + dot(moved.translation, vec3f(1.0)));
    if is_sound {
        states[guess].rotation = moved.rotation;
        states[guess].translation = moved.translation;
    }
    if !is_sound || image_motion < stage.converged_rad {
        states[guess].stage = stage.number + 1u;
    }
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let guess = me.group.x;
    let is_running = states[guess].stage <= stage.number;
    if is_running && me.lane < ROW_LEN {
        var sum = 0.0;
        for (var row = guess * stage.groups; row < (guess + 1u) * stage.groups; row++) {
            sum += rows[row * ROW_LEN + me.lane];
        }
        sum *= stage.all_over_used;
        sums[me.lane] = sum;
        states[guess].sums[me.lane] = sum;
        if stage.number == 0u {
            states[guess].coarsest_sums[me.lane] = sum;
        }
    }
    // Every invocation has read the stage before the first may change it.
    storageBarrier();
    workgroupBarrier();
    if is_running && me.lane == 0u {
        advance(guess);
    }
}
