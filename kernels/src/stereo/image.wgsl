// The pixels of an image without a camera.

#include <smalti/camera.wgsl>

fn image_of(size: vec2i) -> Pinhole {
    return Pinhole(vec2f(1.0), vec2f(0.0), size);
}

// The border is repeated.
fn nearest_index(image: Pinhole, pixel: vec2i) -> u32 {
    return index_of(image, clamp(pixel, vec2i(0), image.size - 1));
}
