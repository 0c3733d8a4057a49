// A bilateral filter and the normal map, from one star of neighbours.
//
// Neighbours are weighed in opposite pairs, by how far their mean is from the centre. Inverse depth is
// linear on a plane, so a slanted surface is smoothed without bias, and a pair across an edge drops out.

#native
#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>
#include <smalti/packing.wgsl>

struct Constants {
    camera: Pinhole,
    steps: u32,
    // Zero if one noise serves every pixel.
    last_noise: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> inverses: array<f32>;
@group(0) @binding(1) var<storage, read> colours: array<u32>;
// The standard deviation of inverse depth.
@group(0) @binding(2) var<storage, read> noises: array<f32>;
@group(0) @binding(3) var<storage, read_write> texels: array<Texel>;

// The range kernel reaches zero at this many standard deviations.
const RANGE = 3.0;
// For the normal, a surface may also bend by this slope, so that creases keep their pixels.
const BEND = 1.0;
// A surface seen at a smaller cosine than this is taken for the smear between two others.
const MIN_COSINE = 0.1;
// However near, a sensor is no better than this, unless it is made for close-ups: then it is good to this share.
const MIN_SIGMA = 0.0007;
const MIN_SIGMA_SHARE = 0.002;

struct Fit {
    shift: f32,
    weight: f32,
    // The normal equations of the slope: xx, xy, yy, and their right side.
    moments: vec3f,
    rise: vec2f,
}

fn inverse_at(pixel: vec2i) -> f32 {
    let inside = contains(c.camera, pixel);
    return select(0.0, inverses[select(0u, index_of(c.camera, pixel), inside)], inside);
}

fn biweight(x: f32) -> f32 {
    let inside = max(1.0 - x * x, 0.0);
    return inside * inside;
}

fn add_pair(fit: Fit, pixel: vec2i, centre: f32, noise: f32, reach: vec2i, nearness: f32) -> Fit {
    let ahead = inverse_at(pixel + reach);
    let behind = inverse_at(pixel - reach);
    let known = f32(min(ahead, behind) > 0.0);
    let bulge = 0.5 * (ahead + behind) - centre;
    let step = vec2f(reach);
    let smoothing = known * nearness * biweight(bulge / (RANGE * noise));
    let sloping = known * biweight(bulge / (RANGE * noise + centre * (BEND * length(step) / c.camera.focal.x)));
    return Fit(
        fit.shift + smoothing * bulge,
        fit.weight + smoothing,
        fit.moments + sloping * step.xxy * step.xyy,
        fit.rise + sloping * 0.5 * (ahead - behind) * step,
    );
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let pixel = pixel_at(c.camera, i);
        let centre = inverses[i];
        let noise = noises[min(i, c.last_noise)];
        // The spatial kernel is a Gaussian of one pixel; the centre counts as half a pair.
        var fit = Fit(0.0, 0.5, vec3f(0.0), vec2f(0.0));
        fit = add_pair(fit, pixel, centre, noise, vec2i(1, 0), 0.61);
        fit = add_pair(fit, pixel, centre, noise, vec2i(0, 1), 0.61);
        fit = add_pair(fit, pixel, centre, noise, vec2i(1, 1), 0.37);
        fit = add_pair(fit, pixel, centre, noise, vec2i(1, -1), 0.37);
        fit = add_pair(fit, pixel, centre, noise, vec2i(2, 0), 0.14);
        fit = add_pair(fit, pixel, centre, noise, vec2i(0, 2), 0.14);
        fit = add_pair(fit, pixel, centre, noise, vec2i(2, 2), 0.02);
        fit = add_pair(fit, pixel, centre, noise, vec2i(2, -2), 0.02);

        let inverse = centre + fit.shift / fit.weight;
        let m = fit.moments;
        let determinant = m.x * m.z - m.y * m.y;
        let slope = (m.zx * fit.rise - m.y * fit.rise.yx) / max(determinant, 1e-6) * c.camera.focal;
        // The plane is `dot(away, point) = 1`.
        let ray = ray_through(c.camera, vec2f(pixel));
        let away = vec3f(slope, inverse - dot(slope, ray.xy));
        let facing = inverse * inverse > MIN_COSINE * MIN_COSINE * dot(away, away) * dot(ray, ray);
        let depth = 1.0 / inverse;
        let sigma = pack_sigma(max(noise * depth * depth, min(MIN_SIGMA, MIN_SIGMA_SHARE * depth)));
        let surface = Texel(bitcast<u32>(depth), pack_direction(-away, 16u), 0u, NO_OFFSET | sigma);
        var texel = select(EMPTY_TEXEL, surface, centre > 0.0 && determinant > 0.5 && facing);
        texel.z = colours[i];
        texels[i] = texel;
    }
}
