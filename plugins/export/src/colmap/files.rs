//! The binary model, which is little-endian: <https://colmap.github.io/format.html>. Identifiers count from one.

use std::io::{self, Write};

use smalti_formats::ply::{self, Surfel};
use smalti_formats::transforms::FIRST_PIXEL;
use smalti_sdk::geometry::Camera;
use smalti_sdk::prelude::*;

use super::tracks::{Track, position};
use super::{FOLDER, View};

const PINHOLE_MODEL: usize = 1;

/// `images.bin` comes last, so that no reader takes a model that was cut short.
pub fn write(host: &Host, views: &[View], points: &[Surfel], tracks: &[Track]) -> Result<()> {
    let path = |name: &str| format!("{FOLDER}/sparse/0/{name}");
    let save = |name: &str, about: String, fill: &dyn Fn(&mut Bytes) -> io::Result<()>| -> Result<()> {
        host.write_file(&path(name), &about, |file| fill(&mut Bytes(file)))
    };
    let mut cameras = Vec::from_iter(views.iter().map(|view| view.camera));
    cameras.dedup();
    // The points that each view sees, in rising order.
    let mut seen = vec![Vec::new(); views.len()];
    for (point, track) in tracks.iter().enumerate() {
        track.iter().for_each(|&view| seen[view].push(point));
    }

    // Splatting tools keep this copy of the points once they have made it, and would go on using an earlier run's.
    ply::write_surfels(&host.output_dir().join(path("points3D.ply")), points.iter().copied())?;
    host.wrote(&path("points3D.ply"), "the points again, with normals");
    save("points3D.bin", format!("{} points", points.len()), &|file| {
        write_points(file, points, tracks, &seen)
    })?;
    save("cameras.bin", "the calibration".into(), &|file| write_cameras(file, &cameras))?;
    save("images.bin", format!("{} poses", views.len()), &|file| {
        write_images(file, views, &cameras, points, &seen)
    })
}

fn write_cameras(file: &mut Bytes, cameras: &[Camera]) -> io::Result<()> {
    file.long(cameras.len())?;
    for (index, camera) in cameras.iter().enumerate() {
        file.short(index + 1)?.short(PINHOLE_MODEL)?;
        file.long(camera.width as usize)?.long(camera.height as usize)?;
        file.numbers([camera.fx, camera.fy, camera.cx + FIRST_PIXEL, camera.cy + FIRST_PIXEL])?;
    }
    Ok(())
}

fn write_images(
    file: &mut Bytes,
    views: &[View],
    cameras: &[Camera],
    points: &[Surfel],
    seen: &[Vec<usize>],
) -> io::Result<()> {
    file.long(views.len())?;
    for (index, (view, seen)) in views.iter().zip(seen).enumerate() {
        let [qx, qy, qz, qw] = view.camera_from_world.rotation.coords.into();
        let [x, y, z] = view.camera_from_world.translation.vector.into();
        let camera = cameras.iter().take_while(|&&camera| camera != view.camera).count();
        file.short(index + 1)?.numbers([qw, qx, qy, qz, x, y, z])?.short(camera + 1)?;
        file.raw(view.name.as_bytes())?.raw(&[0])?.long(seen.len())?;
        for &point in seen {
            let pixel = view.camera.project(&(view.camera_from_world * position(&points[point])));
            file.numbers([pixel.x + FIRST_PIXEL, pixel.y + FIRST_PIXEL])?.long(point + 1)?;
        }
    }
    Ok(())
}

fn write_points(
    file: &mut Bytes,
    points: &[Surfel],
    tracks: &[Track],
    seen: &[Vec<usize>],
) -> io::Result<()> {
    /// The keypoints are the points' own projections.
    const ERROR_PX: f64 = 0.0;
    file.long(points.len())?;
    for (index, (point, track)) in points.iter().zip(tracks).enumerate() {
        file.long(index + 1)?.numbers(point.position.map(f64::from))?.raw(&point.colour)?;
        file.numbers([ERROR_PX])?.long(track.len())?;
        for &view in track {
            file.short(view + 1)?.short(seen[view].partition_point(|&other| other < index))?;
        }
    }
    Ok(())
}

struct Bytes<'a>(&'a mut dyn Write);

impl Bytes<'_> {
    fn raw(&mut self, bytes: &[u8]) -> io::Result<&mut Self> {
        self.0.write_all(bytes).map(|()| self)
    }

    fn short(&mut self, integer: usize) -> io::Result<&mut Self> {
        self.raw(&(integer as u32).to_le_bytes())
    }

    fn long(&mut self, integer: usize) -> io::Result<&mut Self> {
        self.raw(&(integer as u64).to_le_bytes())
    }

    fn numbers<const N: usize>(&mut self, numbers: [f64; N]) -> io::Result<&mut Self> {
        self.raw(numbers.map(f64::to_le_bytes).as_flattened())
    }
}
