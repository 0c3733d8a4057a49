//! A saved map's keyframes as a run's.

use smalti_sdk::messages::{Frame, Keyframe, Stamp, saved};
use smalti_vision::Pixel;

/// Four neighbouring depths are of one surface if they differ by less than this share.
const SAME_SURFACE: f32 = 0.05;

/// A saved keyframe under its tick in the run, with its depth enlarged to the size of its grey image.
pub fn restore(keyframe: &smalti_mapfile::Keyframe, time: f64) -> Keyframe {
    let stamp = Stamp::new(u64::from(saved::FIRST) + u64::from(keyframe.frame), time);
    let Some(grey) = &keyframe.grey else {
        return Keyframe::of(&Frame {
            depth: Some(keyframe.depth.clone()),
            ..Frame::blank(stamp, keyframe.camera)
        });
    };
    let (camera, coarse) = (grey.camera, keyframe.camera);
    let pixels =
        (0..camera.height).flat_map(|y| (0..camera.width).map(move |x| Pixel::new(x.into(), y.into())));
    let depth =
        pixels.map(|pixel| depth_at(keyframe, coarse.project(&camera.unproject(pixel, 1.0))).unwrap_or(0.0));
    let mut restored = Keyframe::of(&Frame { depth: Some(depth.collect()), ..Frame::blank(stamp, camera) });
    restored.grey = grey.pixels.clone();
    restored
}

/// There is none in a hole or on an edge.
fn depth_at(keyframe: &smalti_mapfile::Keyframe, at: Pixel) -> Option<f32> {
    let is_inside = |at: f64, size: u32| (0.0..f64::from(size - 1)).contains(&at);
    if !is_inside(at.x, keyframe.camera.width) || !is_inside(at.y, keyframe.camera.height) {
        return None;
    }
    let (width, column, row) = (keyframe.camera.width as usize, at.x as usize, at.y as usize);
    let (right, down) = (at.x as f32 - column as f32, at.y as f32 - row as f32);
    let four @ [a, b, c, d] =
        [0, 1, width, width + 1].map(|step| keyframe.depth[row * width + column + step]);
    let depth = (a + (b - a) * right) * (1.0 - down) + (c + (d - c) * right) * down;
    four.iter().all(|other| (other - depth).abs() < SAME_SURFACE * depth).then_some(depth)
}
