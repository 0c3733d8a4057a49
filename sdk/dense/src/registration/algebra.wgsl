// Rigid motions and 6×6 matrices, for a solver that runs in a single invocation.

#include <smalti/camera.wgsl>

// A twist is translation first, then rotation.
alias Vector6 = array<f32, 6>;
// Row-major.
alias Matrix6 = array<f32, 36>;

struct Pose {
    // A unit quaternion, with its scalar last.
    rotation: vec4f,
    translation: vec3f,
}

// Vulkan's sine and cosine may be off by 2⁻¹¹, so below this angle their series are used.
const SERIES_RAD = 0.5;
// Jacobi's method usually needs five sweeps. It leaves an entry alone that is this small beside its two on the
// diagonal, or beside a trace of one.
const MAX_SWEEPS = 12u;
const RELATIVE_ROUNDING = 1e-7;
const ABSOLUTE_ROUNDING = 1e-14;

// A driver may assume that no comparison meets a NaN, so this tests the bits.
fn is_finite(value: f32) -> bool {
    return (bitcast<u32>(value) & 0x7f800000u) != 0x7f800000u;
}

fn shift_of(twist: Vector6) -> vec3f {
    return vec3f(twist[0], twist[1], twist[2]);
}

fn turn_of(twist: Vector6) -> vec3f {
    return vec3f(twist[3], twist[4], twist[5]);
}

fn twist_of(shift: vec3f, turn: vec3f) -> Vector6 {
    return Vector6(shift.x, shift.y, shift.z, turn.x, turn.y, turn.z);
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
    let turn = turn_of(twist);
    let square = dot(turn, turn);
    // sin(θ/2) / θ, cos(θ/2) and (θ - sin θ) / θ³.
    var terms = vec3f(0.5, 1.0, 1.0 / 6.0) - square * (1.0 / vec3f(48.0, 8.0, 120.0) - square / vec3f(3840.0, 384.0, 5040.0));
    if square > SERIES_RAD * SERIES_RAD {
        let angle = sqrt(square);
        terms = vec3f(sin(angle / 2.0) / angle, cos(angle / 2.0), (angle - sin(angle)) / (angle * square));
    }
    let across = cross(turn, shift_of(twist));
    let translation = shift_of(twist) + 2.0 * terms.x * terms.x * across + terms.z * cross(turn, across);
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
    return twist_of(pose.translation - 0.5 * across + terms.y * cross(turn, across), turn);
}

// `a + factor * b`.
fn plus_vector(a: Vector6, factor: f32, b: Vector6) -> Vector6 {
    return twist_of(shift_of(a) + factor * shift_of(b), turn_of(a) + factor * turn_of(b));
}

fn plus_matrix(a: Matrix6, factor: f32, b: Matrix6) -> Matrix6 {
    var sum = a;
    for (var i = 0u; i < 36u; i++) {
        sum[i] += factor * b[i];
    }
    return sum;
}

fn identity() -> Matrix6 {
    var matrix = Matrix6();
    for (var i = 0u; i < 6u; i++) {
        matrix[7u * i] = 1.0;
    }
    return matrix;
}

fn transposed(matrix: Matrix6) -> Matrix6 {
    var result = Matrix6();
    for (var i = 0u; i < 36u; i++) {
        result[i] = matrix[i % 6u * 6u + i / 6u];
    }
    return result;
}

fn times_vector(matrix: Matrix6, vector: Vector6) -> Vector6 {
    var product = Vector6();
    for (var i = 0u; i < 36u; i++) {
        product[i / 6u] += matrix[i] * vector[i % 6u];
    }
    return product;
}

fn times_matrix(a: Matrix6, b: Matrix6) -> Matrix6 {
    var product = Matrix6();
    for (var i = 0u; i < 36u; i++) {
        for (var k = 0u; k < 6u; k++) {
            product[i] += a[i / 6u * 6u + k] * b[6u * k + i % 6u];
        }
    }
    return product;
}

// Replaces two entries by their rotation, given as its cosine and sine.
fn rotate_pair(matrix: ptr<function, Matrix6>, i: u32, j: u32, by: vec2f) {
    let pair = vec2f((*matrix)[i], (*matrix)[j]);
    (*matrix)[i] = by.x * pair.x - by.y * pair.y;
    (*matrix)[j] = by.y * pair.x + by.x * pair.y;
}

// Makes a symmetric matrix of trace one diagonal, by cyclic Jacobi rotations. Gives its eigenvectors as columns.
fn diagonalise(a: ptr<function, Matrix6>) -> Matrix6 {
    var vectors = identity();
    var is_diagonal = false;
    for (var sweep = 0u; sweep < MAX_SWEEPS && !is_diagonal; sweep++) {
        is_diagonal = true;
        for (var p = 0u; p < 5u; p++) {
            for (var q = p + 1u; q < 6u; q++) {
                let off = (*a)[6u * p + q];
                if abs(off) <= RELATIVE_ROUNDING * sqrt(abs((*a)[7u * p] * (*a)[7u * q])) + ABSOLUTE_ROUNDING {
                    continue;
                }
                is_diagonal = false;
                let cotangent = ((*a)[7u * q] - (*a)[7u * p]) / (2.0 * off);
                let tangent = select(-1.0, 1.0, cotangent >= 0.0) / (abs(cotangent) + length(vec2f(cotangent, 1.0)));
                let by = normalize(vec2f(1.0, tangent));
                for (var k = 0u; k < 6u; k++) {
                    rotate_pair(a, 6u * k + p, 6u * k + q, by);
                    rotate_pair(&vectors, 6u * k + p, 6u * k + q, by);
                }
                for (var k = 0u; k < 6u; k++) {
                    rotate_pair(a, 6u * p + k, 6u * q + k, by);
                }
                (*a)[6u * p + q] = 0.0;
                (*a)[6u * q + p] = 0.0;
            }
        }
    }
    return vectors;
}
