// Cameras and rigid motions, as `smalti_sdk::gpu::Pinhole` and `Rigid` lay them out.

struct Pinhole {
    focal: vec2f,
    centre: vec2f,
    size: vec2i,
}

// The three rows of [rotation | translation].
alias Rigid = mat3x4f;

fn transform(motion: Rigid, point: vec3f) -> vec3f {
    return vec4f(point, 1.0) * motion;
}

fn rotate(motion: Rigid, direction: vec3f) -> vec3f {
    return vec3f(dot(motion[0].xyz, direction), dot(motion[1].xyz, direction), dot(motion[2].xyz, direction));
}

fn rotate_back(motion: Rigid, direction: vec3f) -> vec3f {
    return motion[0].xyz * direction.x + motion[1].xyz * direction.y + motion[2].xyz * direction.z;
}

fn project(camera: Pinhole, point: vec3f) -> vec2f {
    return point.xy * (1.0 / point.z) * camera.focal + camera.centre;
}

// The point at depth one that appears at `pixel`.
fn ray_through(camera: Pinhole, pixel: vec2f) -> vec3f {
    return vec3f((pixel - camera.centre) / camera.focal, 1.0);
}

fn pixel_count(camera: Pinhole) -> u32 {
    return u32(camera.size.x * camera.size.y);
}

fn contains(camera: Pinhole, pixel: vec2i) -> bool {
    return all(vec2u(pixel) < vec2u(camera.size));
}

fn index_of(camera: Pinhole, pixel: vec2i) -> u32 {
    return u32(pixel.y * camera.size.x + pixel.x);
}

// CPUs have no vector division of integers, so this divides floats and mends the rounding.
fn pixel_at(camera: Pinhole, index: u32) -> vec2i {
    let width = camera.size.x;
    let row = i32(f32(i32(index)) / f32(width) + 0.5);
    let column = i32(index) - row * width;
    return select(vec2i(column, row), vec2i(column + width, row - 1), column < 0);
}

// Whether all four pixels around `at` exist.
fn can_interpolate(camera: Pinhole, at: vec2f) -> bool {
    return all(at >= vec2f(0.0)) && all(at < vec2f(camera.size - 1));
}
