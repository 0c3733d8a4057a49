// Rigid motions and 6×6 matrices, for a solver that runs in a single invocation. Nothing is indexed by a variable,
// so all of it stays in registers.

#include <smalti/camera.wgsl>

// A twist is translation first, then rotation.
alias Vector6 = mat2x3f;

// By blocks: `a` and `b` are the upper two.
struct Matrix6 {
    a: mat3x3f,
    b: mat3x3f,
    c: mat3x3f,
    d: mat3x3f,
}

const UNIT = mat3x3f(1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0);
const IDENTITY = Matrix6(UNIT, mat3x3f(), mat3x3f(), UNIT);

struct Pose {
    // A unit quaternion, with its scalar last.
    rotation: vec4f,
    translation: vec3f,
}

// Vulkan's sine and cosine may be off by 2⁻¹¹, so below this angle their series are used.
const SERIES_RAD = 0.5;
// Jacobi's method meets every pair of axes in a sweep of five rounds, and usually needs five sweeps. It leaves an entry
// alone that is this small beside its two on the diagonal, or beside a trace of one.
const ROUNDS = 5u;
const MAX_SWEEPS = 10u;
const RELATIVE_ROUNDING = 1e-7;
const ABSOLUTE_ROUNDING = 1e-14;

// A driver may assume that no comparison meets a NaN, so this tests the bits.
fn is_finite(value: f32) -> bool {
    return (bitcast<u32>(value) & 0x7f800000u) != 0x7f800000u;
}

fn turned(rotation: vec4f, vector: vec3f) -> vec3f {
    return vector + 2.0 * cross(rotation.xyz, cross(rotation.xyz, vector) + rotation.w * vector);
}

fn compose(a: Pose, b: Pose) -> Pose {
    let p = a.rotation;
    let q = b.rotation;
    let rotation = vec4f(p.w * q.xyz + q.w * p.xyz + cross(p.xyz, q.xyz), p.w * q.w - dot(p.xyz, q.xyz));
    return Pose(normalize(rotation), a.translation + turned(p, b.translation));
}

fn rigid_of(pose: Pose) -> Rigid {
    let q = pose.rotation;
    let axes = mat3x3f(turned(q, vec3f(1.0, 0.0, 0.0)), turned(q, vec3f(0.0, 1.0, 0.0)), turned(q, vec3f(0.0, 0.0, 1.0)));
    return transpose(mat4x3f(axes[0], axes[1], axes[2], pose.translation));
}

// As `se3::exp`.
fn se3_exp(twist: Vector6) -> Pose {
    let turn = twist[1];
    let square = dot(turn, turn);
    // sin(θ/2) / θ, cos(θ/2) and (θ - sin θ) / θ³.
    var terms = vec3f(0.5, 1.0, 1.0 / 6.0) - square * (1.0 / vec3f(48.0, 8.0, 120.0) - square / vec3f(3840.0, 384.0, 5040.0));
    if square > SERIES_RAD * SERIES_RAD {
        let angle = sqrt(square);
        terms = vec3f(sin(angle / 2.0) / angle, cos(angle / 2.0), (angle - sin(angle)) / (angle * square));
    }
    let across = cross(turn, twist[0]);
    let translation = twist[0] + 2.0 * terms.x * terms.x * across + terms.z * cross(turn, across);
    return Pose(vec4f(terms.x * turn, terms.y), translation);
}

// As `se3::log`.
fn se3_log(pose: Pose) -> Vector6 {
    let q = select(pose.rotation, -pose.rotation, pose.rotation.w < 0.0);
    let square = dot(q.xyz, q.xyz);
    // θ / sin(θ/2) and (1 - θ/2 cot(θ/2)) / θ².
    var terms = vec2f(2.0 + square * (1.0 / 3.0 + square * (0.15 + square * 5.0 / 56.0)), 1.0 / 12.0 + square / 180.0);
    if 4.0 * square > SERIES_RAD * SERIES_RAD {
        let sine = sqrt(square);
        let angle = 2.0 * atan2(sine, q.w);
        terms = vec2f(angle / sine, (1.0 - angle / 2.0 * q.w / sine) / (angle * angle));
    }
    let turn = terms.x * q.xyz;
    let across = cross(turn, pose.translation);
    return Vector6(pose.translation - 0.5 * across + terms.y * cross(turn, across), turn);
}

// `m + factor * n`.
fn plus(m: Matrix6, factor: f32, n: Matrix6) -> Matrix6 {
    return Matrix6(m.a + factor * n.a, m.b + factor * n.b, m.c + factor * n.c, m.d + factor * n.d);
}

fn transposed(m: Matrix6) -> Matrix6 {
    return Matrix6(transpose(m.a), transpose(m.c), transpose(m.b), transpose(m.d));
}

fn times_vector(m: Matrix6, v: Vector6) -> Vector6 {
    return Vector6(m.a * v[0] + m.b * v[1], m.c * v[0] + m.d * v[1]);
}

fn times(m: Matrix6, n: Matrix6) -> Matrix6 {
    return Matrix6(m.a * n.a + m.b * n.c, m.a * n.b + m.b * n.d, m.c * n.a + m.d * n.c, m.c * n.b + m.d * n.d);
}

fn diagonal(m: mat3x3f) -> vec3f {
    return vec3f(m[0].x, m[1].y, m[2].z);
}

fn scaled_columns(m: mat3x3f, by: vec3f) -> mat3x3f {
    return mat3x3f(m[0] * by.x, m[1] * by.y, m[2] * by.z);
}

// `m` times the diagonal matrix of `v`.
fn times_diagonal(m: Matrix6, v: Vector6) -> Matrix6 {
    return Matrix6(scaled_columns(m.a, v[0]), scaled_columns(m.b, v[1]), scaled_columns(m.c, v[0]), scaled_columns(m.d, v[1]));
}

// Rotates each left column with the right column of the same place. Then all but the first move on by one place around
// the two halves, as the players of a round-robin tournament do, so that each has a new partner.
fn rotated_columns(m: Matrix6, cosines: vec3f, sines: vec3f) -> Matrix6 {
    let r = plus(times_diagonal(m, Vector6(cosines, cosines)), 1.0, times_diagonal(Matrix6(m.b, m.a, m.d, m.c), Vector6(-sines, sines)));
    return Matrix6(
        mat3x3f(r.a[0], r.b[0], r.a[1]),
        mat3x3f(r.b[1], r.b[2], r.a[2]),
        mat3x3f(r.c[0], r.d[0], r.c[1]),
        mat3x3f(r.d[1], r.d[2], r.c[2]),
    );
}

struct Eigen {
    // As columns.
    vectors: Matrix6,
    values: Vector6,
}

// Of a symmetric matrix whose trace is one, by Jacobi rotations, three at a time.
fn symmetric_eigen(matrix: Matrix6) -> Eigen {
    var m = matrix;
    var vectors = IDENTITY;
    var idle_rounds = 0u;
    for (var played = 0u; played < MAX_SWEEPS * ROUNDS && idle_rounds < ROUNDS; played++) {
        let off = diagonal(m.b);
        let is_left = abs(off) > RELATIVE_ROUNDING * sqrt(abs(diagonal(m.a) * diagonal(m.d))) + ABSOLUTE_ROUNDING;
        idle_rounds = select(idle_rounds + 1u, 0u, any(is_left));
        let cotangents = (diagonal(m.d) - diagonal(m.a)) / select(vec3f(1.0), 2.0 * off, is_left);
        let signs = select(vec3f(-1.0), vec3f(1.0), cotangents >= vec3f(0.0));
        let tangents = vec3f(is_left) * signs / (abs(cotangents) + sqrt(cotangents * cotangents + 1.0));
        let cosines = inverseSqrt(tangents * tangents + 1.0);
        m = rotated_columns(transposed(rotated_columns(m, cosines, cosines * tangents)), cosines, cosines * tangents);
        vectors = rotated_columns(vectors, cosines, cosines * tangents);
    }
    return Eigen(vectors, Vector6(diagonal(m.a), diagonal(m.d)));
}
