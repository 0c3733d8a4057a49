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
    // Columns of twists, each of which moves the scene by about a metre.
    twists: Matrix6,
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
    let mixed = mat3x3f(three_sums(MIXED), three_sums(MIXED + 3u), three_sums(MIXED + 6u));
    return Matrix6(symmetric_block(SHIFTS), mixed, transpose(mixed), symmetric_block(TURNS));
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
    let per_metre = Vector6(vec3f(1.0), vec3f(1.0 / depth_m()));
    let scaled = times_diagonal(transposed(times_diagonal(hessian, per_metre)), per_metre);
    let trace = dot(diagonal(scaled.a + scaled.d), vec3f(1.0));
    if !is_finite(dot((scaled.a + scaled.b + scaled.d) * vec3f(1.0), vec3f(1.0))) || trace <= 0.0 {
        return Directions();
    }
    let eigen = symmetric_eigen(plus(Matrix6(), 1.0 / trace, scaled));
    let most = max(eigen.values[0], eigen.values[1]);
    let twists = transposed(times_diagonal(transposed(eigen.vectors), per_metre));
    return Directions(twists, eigen.values * trace, max(most.x, max(most.y, most.z)) * trace);
}

// The sum of `weight * twist * transpose(twist)` over the directions.
fn outer_sum(directions: Directions, weights: Vector6) -> Matrix6 {
    return times(times_diagonal(directions.twists, weights), transposed(directions.twists));
}

// Projects a twist onto the directions that the sums do not fix.
fn unobservable() -> Matrix6 {
    if is_textured() {
        return Matrix6();
    }
    let found = directions_of(plus(measured_hessian(), 1.0, problem.information));
    let least = vec3f(problem.min_information_share * found.most);
    let weak = Vector6(vec3f(found.information[0] < least), vec3f(found.information[1] < least));
    return times_diagonal(outer_sum(found, weak), Vector6(vec3f(1.0), vec3f(depth_m() * depth_m())));
}

// The inverse along the directions that have information, and zero along the others.
fn pseudo_inverse(found: Directions) -> Matrix6 {
    let least = vec3f(problem.negligible * found.most);
    let first = select(vec3f(0.0), 1.0 / max(found.information[0], least), found.information[0] > least);
    let last = select(vec3f(0.0), 1.0 / max(found.information[1], least), found.information[1] > least);
    return outer_sum(found, Vector6(first, last));
}

fn full_step(guess: u32, pose: Pose) -> Vector6 {
    let strayed = se3_log(compose(pose, problem.model_from_expected));
    let excess = max(states[guess].geometric_scale, 1.0);
    let overconfidence = max(sums[OVERLAP] / problem.independent_points, 1.0);
    let information = plus(problem.information, overconfidence / (excess * excess), problem.honest_information);
    let hessian = plus(measured_hessian(), 1.0, information);
    let held = states[guess].held;
    let free = plus(IDENTITY, -1.0, held);
    let back = times_vector(held, strayed) * -1.0;
    let measured = Vector6(three_sums(GRADIENT), three_sums(GRADIENT + 3u));
    let gradient = measured + times_vector(information, strayed) + times_vector(hessian, back);

    let directions = directions_of(times(transposed(free), times(hessian, free)));
    if directions.most <= 0.0 {
        return Vector6();
    }
    // In single precision, rounding can pass for information along a held direction. So the step is projected too.
    return back - times_vector(free, times_vector(pseudo_inverse(directions), times_vector(transposed(free), gradient)));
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
    return Vector6(vec3f(0.0), adjugate * three_sums(GRADIENT + 3u) * (-scale / volume));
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
    let image_motion = length(vec4f(step[0] / depth_m(), length(step[1])));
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
