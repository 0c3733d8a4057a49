//! Georeferenced poses. Every packet of a run is relative to an offset, on which its nodes agree through the run's
//! figures. The runtime carries those to other hosts and into recordings, and adds the offset to the files.

use std::collections::BTreeMap;

use smalti_mesh::offset_near;
use smalti_sdk::RunInfo;
use smalti_sdk::geometry::{Pose, Vector};
use smalti_sdk::messages::saved;
use smalti_sdk::prelude::*;

const PREFIX: &str = "offset_";
const OF_POSES: [&str; 3] = ["offset_x_m", "offset_y_m", "offset_z_m"];
const OF_MAP: [&str; 3] = ["offset_of_map_x_m", "offset_of_map_y_m", "offset_of_map_z_m"];
/// These two are 1 or absent.
const MAP_IS_APART: &str = "offset_of_map_is_unused";
const FLOOR_IS_ZERO: &str = "offset_z_is_unused";
/// Given poses that are farther from a saved map than this cannot be in its frame.
const MAP_REACH_M: f64 = 100e3;
/// Beyond this, double precision no longer holds a tenth of a millimetre.
const MAX_POSITION_M: f64 = 1e12;

/// What a run's positions are relative to. Each is zero unless it is georeferenced.
#[derive(Clone, Copy, Debug, Default)]
pub struct Offsets {
    /// What is taken from the given poses, once that is decided.
    of_poses: Option<Vector>,
    of_map: Vector,
    is_map_apart: bool,
    is_floor_zero: bool,
}

impl Offsets {
    /// The frame of ROS in which positions have the offset added.
    pub const ROS_FRAME: &str = "georeferenced";

    /// As far as they are known. A pose's offset is known by the time that it arrives.
    pub fn of(host: &Host) -> Result<Self> {
        Ok(Self::in_figures(&host.run_info()?.figures))
    }

    /// The same, from a run's figures.
    pub fn in_figures(figures: &BTreeMap<String, f64>) -> Self {
        let vector = |names: [&str; 3]| {
            let [x, y, z] = names.map(|name| figures.get(name).copied());
            Some(Vector::new(x?, y?, z?))
        };
        Self {
            of_poses: vector(OF_POSES),
            of_map: vector(OF_MAP).unwrap_or_default(),
            is_map_apart: figures.contains_key(MAP_IS_APART),
            is_floor_zero: figures.contains_key(FLOOR_IS_ZERO),
        }
    }

    /// Whether a figure is one of theirs.
    pub fn is_figure(name: &str) -> bool {
        name.starts_with(PREFIX)
    }

    /// That of a segment's world, as fusion has it.
    pub fn of_segment(&self, segment: u32) -> Vector {
        match segment {
            saved::FIRST => self.of_map,
            _ if saved::is_saved(segment) => Vector::zeros(),
            _ => self.of_poses.unwrap_or_default(),
        }
    }

    /// That of the outputs, if they are of this segment. `--upright` may have put the floor at z = 0.
    pub fn of_outputs(&self, segment: Option<u32>) -> Vector {
        let offset = self.of_segment(segment.unwrap_or(0));
        if self.is_floor_zero { offset.xy().push(0.0) } else { offset }
    }

    /// That of the outputs, once the run is over.
    pub fn of_result(&self) -> Vector {
        self.of_outputs((self.of_map != Vector::zeros() && !self.is_map_apart).then_some(saved::FIRST))
    }

    /// Tells the run the offset of the map that it has loaded, and whether its given poses are in that map's frame.
    pub fn set_for_map(host: &Host, offset: &Vector, binds_poses: bool) {
        let set = |names| set(names, offset, |name, value| host.set_figure(name, value));
        if *offset != Vector::zeros() {
            set(OF_MAP);
        }
        if binds_poses {
            set(OF_POSES);
        }
    }

    /// Tells the run which segment its result is.
    pub fn set_result(host: &Host, segment: u32) -> Result<()> {
        if segment != saved::FIRST && Self::of(host)?.of_map != Vector::zeros() {
            host.set_figure(MAP_IS_APART, 1.0);
        }
        Ok(())
    }

    /// Tells the run that heights in its outputs count from the floor.
    pub fn set_floor_to_zero(host: &Host, segment: u32) -> Result<()> {
        if Self::of(host)?.of_segment(segment).z != 0.0 {
            host.set_figure(FLOOR_IS_ZERO, 1.0);
        }
        Ok(())
    }

    /// Decides what to take from every given pose, by the `first` position, and tells the run through `set_figure`.
    pub fn choose(run: &RunInfo, first: &Vector, set_figure: impl Fn(&str, f64)) -> Result<Vector> {
        let place = format!("({:.0}, {:.0}, {:.0})", first.x, first.y, first.z);
        ensure!(
            first.amax() <= MAX_POSITION_M,
            "the first pose is at {place}, too far for any precision; check that the poses are in metres, and the \
             order of their columns"
        );
        let Some(offset) = Self::in_figures(&run.figures).of_poses else {
            let offset = offset_near(first);
            if offset != Vector::zeros() {
                set(OF_POSES, &offset, set_figure);
            }
            return Ok(offset);
        };
        ensure!(
            (first - offset).norm() <= MAP_REACH_M,
            "the first pose, at {place}, is {:.0} km from the saved map; if the poses are in a frame of their own, \
             add `--set saved.given_poses=false`",
            (first - offset).norm() / 1000.0
        );
        Ok(offset)
    }

    /// The same for a source. Poses that only aid tracking, or are only written, stay as they are.
    pub fn choose_for_source(
        run: &RunInfo,
        first: &Vector,
        set_figure: impl Fn(&str, f64),
    ) -> Result<Vector> {
        let is_source = |node: usize| run.edges.iter().all(|edge| edge.to != node);
        let edges = run.edges.iter().filter(|edge| edge.output == "pose" && is_source(edge.from));
        let mut readers = edges.filter_map(|edge| run.nodes.get(edge.to)).map(|node| &node.node_type);
        match readers.all(|it| it.starts_with("odometry.") || it.starts_with("output.")) {
            true => Ok(Vector::zeros()),
            false => Self::choose(run, first, set_figure),
        }
    }
}

fn set(names: [&str; 3], offset: &Vector, set_figure: impl Fn(&str, f64)) {
    names.into_iter().zip(offset).for_each(|(name, &value)| set_figure(name, value));
}

/// Makes a source's poses relative to the run's offset.
#[derive(Default)]
pub struct RelativePoses {
    offset: Option<Vector>,
}

impl RelativePoses {
    /// The first call decides the offset.
    pub fn shift(&mut self, world_from_camera: &mut Pose, host: &Host) -> Result<()> {
        let position = &mut world_from_camera.translation.vector;
        let choose =
            || Offsets::choose_for_source(&host.run_info()?, position, |it, to| host.set_figure(it, to));
        let offset = self.offset.map_or_else(choose, Ok)?;
        *position -= *self.offset.insert(offset);
        Ok(())
    }
}
