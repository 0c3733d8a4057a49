//! `smalti mesh`: a coloured mesh from a saved map.

use std::fs;
use std::path::{Path, PathBuf};

use miette::{IntoDiagnostic, Result, ensure, miette};
use rayon::prelude::*;
use smalti_formats::ply::Surfel;
use smalti_geometry::Vector;
use smalti_mesh::{Mesher, TriangleMesh};
use smalti_runner::exit::{Error, Exit, OrExit};
use smalti_runner::{georeference, printable};
use smalti_surface::Options;

use crate::map::{self, Map, Surface};
use crate::terminal::Terminal;
use crate::textured::SavedViews;
use crate::{eval, own_files, stdout};

const FILE: &str = "mesh.ply";

#[derive(clap::Args)]
pub struct Args {
    /// A run's folder, its map.smalti or its map.ply
    map: PathBuf,
    /// The file to write: NAME.ply, NAME.glb for binary glTF, NAME.obj with a texture, or a folder for mesh.ply
    #[arg(short, long, value_name = "FILE", default_value = FILE)]
    out: PathBuf,
    /// The side of a voxel; without it, a size is chosen to suit the map
    #[arg(long, value_name = "METRES", value_parser = eval::positive)]
    voxel: Option<f64>,
    /// For NAME.obj, the most triangles [default: 300000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(100..))]
    triangles: Option<u32>,
    /// For glTF, the map's up [default: as floors and walls show it]
    #[arg(long, value_name = "X,Y,Z", value_parser = direction, allow_hyphen_values = true)]
    up: Option<Vector>,
}

fn direction(text: &str) -> Result<Vector, &'static str> {
    let parts: Option<Vec<f64>> = text.split(',').map(|part| part.trim().parse().ok()).collect();
    let vector = parts.and_then(|parts| <[f64; 3]>::try_from(parts).ok()).map(Vector::from);
    vector.filter(|vector| vector.norm().is_normal()).ok_or("expected a direction such as 0,1,0")
}

pub fn run(args: Args, terminal: &Terminal) -> Result<(), Error> {
    if map::has_extension(&args.out, &["obj"]) && args.up.is_none() {
        return textured(&args, terminal);
    }
    let (out, is_gltf) = target(&args).or_exit(Exit::Refused)?;
    let path = map::locate(&args.map, &[map::SAVED_FILE, map::PLY_FILE]).or_exit(Exit::Refused)?;
    map::spare_inputs(&out, [path.as_path(), &args.map.join(map::PLY_FILE)]).or_exit(Exit::Refused)?;
    let map = Map::read(&path).or_exit(Exit::Refused)?;
    let up = is_gltf.then(|| args.up.unwrap_or_else(|| up(&map)));
    let (mesh, origin) = mesh(map.surface, args.voxel, &path).or_exit(Exit::Refused)?;
    own_files::make_room_for(&out).or_exit(Exit::Refused)?;
    let written = up.map_or_else(|| mesh.write_ply(&out), |up| mesh.write_glb(&out, &up));
    written
        .into_diagnostic()
        .and_then(|()| georeference::place_file(&out, &map.offset))
        .or_exit(Exit::Failed)?;
    if terminal.quiet {
        return Ok(());
    }
    let (name, vertices, triangles) =
        (printable(&out.to_string_lossy()), mesh.positions.len(), mesh.triangles.len());
    stdout::print(&format!("{name}: {vertices} vertices and {triangles} triangles, {origin}\n"))
        .or_exit(Exit::Failed)
}

/// The last pass over a saved map's keyframes.
fn textured(args: &Args, terminal: &Terminal) -> Result<(), Error> {
    let path = map::locate(&args.map, &[map::SAVED_FILE]).or_exit(Exit::Refused)?;
    let views = SavedViews::read(&path).or_exit(Exit::Refused)?;
    let triangles = args.triangles.map_or(smalti_surface::USUAL_TRIANGLES, |it| it as usize);
    let made = smalti_surface::reconstruct(&views, &Options { triangles, voxel_m: args.voxel, crop: None })
        .map_err(|error| miette!("{}: {error:#}", path.display()));
    let none = || {
        miette!(
            help = "write a .ply file, from its surfels",
            "{}: its keyframes show no surface",
            path.display()
        )
    };
    let made = made.and_then(|made| made.ok_or_else(none)).or_exit(Exit::Refused)?;
    own_files::make_room_for(&args.out).or_exit(Exit::Refused)?;
    made.write_obj(&args.out).map_err(|error| miette!("{error:#}")).or_exit(Exit::Failed)?;
    georeference::place_file(&args.out, &views.offset).or_exit(Exit::Failed)?;
    if terminal.quiet {
        return Ok(());
    }
    let (name, triangles) = (printable(&args.out.to_string_lossy()), made.mesh.triangles.len());
    stdout::print(&format!("{name}: {triangles} textured triangles, from voxels of {:.4} m\n", made.voxel_m))
        .or_exit(Exit::Failed)
}

fn up(map: &Map) -> Vector {
    map.find_up().unwrap_or_else(|error| {
        tracing::warn!("the map does not show which way is up, so the mesh may lean: {error}; give --up");
        map.up
    })
}

/// The file to write, and whether it is glTF.
fn target(args: &Args) -> Result<(PathBuf, bool)> {
    let is_folder = fs::metadata(&args.out).map_or(args.out.extension().is_none(), |it| it.is_dir());
    let out = if is_folder { args.out.join(FILE) } else { args.out.clone() };
    let is_gltf = map::has_extension(&out, &["glb"]);
    ensure!(args.triangles.is_none(), help = "add --out mesh.obj", "--triangles is only for a textured mesh");
    ensure!(
        is_gltf || map::has_extension(&out, &["ply", "obj"]),
        help = "end the name in .ply, in .glb for binary glTF, or in .obj for a texture",
        "cannot tell which format to write to {}",
        out.display()
    );
    ensure!(
        is_gltf || args.up.is_none(),
        help = "add --out mesh.glb, or leave out --up",
        "--up is only for glTF: PLY and OBJ keep the map's own axes"
    );
    Ok((out, is_gltf))
}

/// The mesh, and a few words on how it was made.
fn mesh(surface: Surface, voxel_m: Option<f64>, path: &Path) -> Result<(TriangleMesh, String)> {
    let surfels = match surface {
        Surface::Surfels(surfels) => surfels,
        Surface::Mesh(cloud) if cloud.triangles.is_empty() => discs(&cloud, voxel_m, path)?,
        Surface::Mesh(mesh) => {
            let path = path.display();
            ensure!(
                voxel_m.is_none(),
                help = "leave out --voxel",
                "{path} has triangles of its own, and no voxels"
            );
            return Ok((mesh, "as the map has them".into()));
        }
    };
    let mesher = Mesher::new(&surfels, voxel_m)
        .map_err(|error| miette!(help = "raise --voxel, or leave it out", "{}: {error}", path.display()))?;
    let mesh = mesher.mesh(|count, work| (0..count).into_par_iter().map(work).collect());
    let origin = format!("from {} surfels in voxels of {} m", surfels.len(), mesher.voxel_m());
    ensure!(
        !mesh.triangles.is_empty(),
        help =
            "try another --voxel: a surface must be several voxels wide, and its points under a voxel apart",
        "{}: no surface comes {origin}",
        path.display()
    );
    Ok((mesh, origin))
}

/// Surfels for a cloud that has no radii, such as a map that was cropped in another program.
fn discs(cloud: &TriangleMesh, voxel_m: Option<f64>, path: &Path) -> Result<Vec<Surfel>> {
    let path = path.display();
    let normals = cloud.normals.as_ref().ok_or_else(|| {
        miette!(help = "name a run's folder, or a cloud with normals", "{path}: its points have no normals")
    })?;
    let voxel_m = voxel_m.ok_or_else(|| {
        let help = "give a --voxel of about twice the distance between its points";
        miette!(help = help, "{path} is not a map as a run wrote it, so the size of its points is unknown")
    })?;
    let disc = |(index, (&position, &normal))| {
        let colour = cloud.colour(index);
        Surfel { position, normal, colour, radius: voxel_m as f32 / 2.0, confidence: 1.0 }
    };
    Ok(cloud.positions.iter().zip(normals).enumerate().map(disc).collect())
}
