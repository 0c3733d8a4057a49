//! `mesh.ply` and `mesh.glb`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_mesh::{Mesher, TriangleMesh};
use smalti_scan::{APPLIED, HEIGHTS, Keep, MAP, POSE, Scan};
use smalti_sdk::geometry::Vector;
use smalti_sdk::prelude::*;

const PLY_FILE: &str = "mesh.ply";
const GLTF_FILE: &str = "mesh.glb";
/// A mesh of the usual voxels has too few vertices to show more surfels than this, so the rest would only fill memory.
const MOST_SURFELS: usize = 6_000_000;
/// What meshing takes for each surfel, with the vertices and triangles that come of it.
const BYTES_PER_SURFEL: usize = 128;

/// Makes a coloured mesh of the last snapshot of the map.
pub struct MeshFile {
    params: Params,
    scan: Scan,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The side of a voxel, in metres. Without it, a size is chosen to suit the surfels.
    #[schemars(range(min = 1e-6, max = 1e3))]
    voxel_m: Option<f64>,
    /// Whether to write mesh.glb too, as binary glTF.
    gltf: bool,
    /// The world's up, which becomes glTF's y. Without it, floors and walls show it.
    up: Option<[f64; 3]>,
    /// Which surfels are meshed.
    keep: Keep,
}

impl Node for MeshFile {
    const TYPE: &str = "output.mesh";
    const ABOUT: &str = "Makes a coloured triangle mesh of the map, and writes it to mesh.ply.\n\n\
        The mesh is of the segment of trajectory.txt, after all corrections. A height map keeps its own triangles.";
    const PORTS: &[Port] = ports![POSE, APPLIED, MAP, HEIGHTS];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        ensure!(params.up != Some([0.0; 3]), "`up` has no direction; give one such as [0, 0, 1]");
        Ok(Self { params, scan: Scan::default() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.scan.follow_either(tick)
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        let (mesh, origin) = match &self.scan.heights {
            Some(heights) => (smalti_scan::triangles(heights), "the height map".into()),
            None => self.mesh_surfels(host)?,
        };
        host.set_figure("triangles", mesh.triangles.len() as f64);
        if mesh.triangles.is_empty() {
            warn!("too little of the map lies together to make a surface, so there is no {PLY_FILE}");
            return Ok(());
        }
        mesh.write_ply(&host.output_dir().join(PLY_FILE))?;
        host.wrote(PLY_FILE, &format!("{} triangles, from {origin}", mesh.triangles.len()));
        if self.params.gltf {
            let up = self.params.up.map_or_else(|| self.scan.find_up(host), |up| Ok(Vector::from(up)))?;
            mesh.write_glb(&host.output_dir().join(GLTF_FILE), &up)?;
            host.wrote(GLTF_FILE, "the mesh as glTF, with y up");
        }
        Ok(())
    }
}

impl MeshFile {
    /// The mesh that `smalti mesh` would make of `map.ply`, unless that is very large, and what it comes from.
    fn mesh_surfels(&self, host: &Host) -> Result<(TriangleMesh, String)> {
        let wanted = if self.params.voxel_m.is_some() { usize::MAX } else { MOST_SURFELS };
        let most = smalti_scan::budget::spare_bytes(host)?
            .map_or(wanted, |bytes| wanted.min(bytes / BYTES_PER_SURFEL));
        let mut surfels = self.scan.surfels(host, self.params.keep, most)?;
        let slots = self
            .scan
            .segments()
            .find(|it| Some(it.segment) == self.scan.main_segment())
            .map_or(0, smalti_scan::slots);
        if most < wanted.min(slots) {
            warn!(
                "{PLY_FILE} is coarser than usual, to keep to the memory budget; `smalti mesh` makes it in full"
            );
        }
        // Those that remain must cover the surface of all.
        let growth = (slots as f32 / most as f32).max(1.0).sqrt();
        surfels.iter_mut().for_each(|surfel| surfel.radius *= growth);
        // Only now can the size be judged, and a whole run is too much to lose for it.
        let mesher = Mesher::new(&surfels, self.params.voxel_m).or_else(|error| {
            warn!("{error}; the mesh is made as if `voxel_m` were not set");
            Mesher::new(&surfels, None)
        })?;
        let mesh = mesher.mesh(|count, work| host.parallel_map(count, work));
        Ok((mesh, format!("voxels of {} {}", mesher.voxel_m(), smalti_scan::length_unit(host)?)))
    }
}
