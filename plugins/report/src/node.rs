//! `output.report`.

use std::io::Write;
use std::sync::Arc;

use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_heights::HeightMap;
use smalti_mapfile::Resumed;
use smalti_sdk::messages::{AppliedCorrections, CameraPose, Edges, Frame, Keyframe, Prediction, SurfelMap};
use smalti_sdk::prelude::*;

use crate::account::{self, Progress};
use crate::live::LiveView;
use crate::model::{self, Floor};
use crate::page;
use crate::page::FILE;
use crate::photos::Photo;
use crate::scan::{Map, Scan, TickMessages};
use crate::settings::Settings;

/// Kept free for what is added to the account after the map has been given its room.
const SPARE_BYTES: usize = 10_000;

const FRAME: Optional<Frame> = Optional::new("frame", "The input. A `latest` edge will do.");
const PREDICTION: Optional<Prediction> =
    Optional::new("prediction", "What the camera sees of the map. A `latest` edge will do.");
const POSE: Optional<CameraPose> = Optional::new("pose", "The pose of each frame, as fusion used it.");
const APPLIED: Optional<AppliedCorrections> = Optional::new("applied", "The corrections that took effect.");
const MAP: Optional<SurfelMap> = Optional::new("map", "Snapshots of a surfel map.");
const HEIGHTS: Optional<HeightMap> = Optional::new("heights", "Snapshots of a height map, in its place.");
const PHOTO: Optional<Photo> = Optional::new("photo", "Photographs, from `output.photos`.");
const SAVED: Optional<Resumed> = Optional::new("saved", "A saved map, whose visits become layers.");
const MERGED: Optional<Keyframe> =
    Optional::new("merged", "In a merge, the keyframes of the later maps. `saved` is then the first map.");
const LOOPS: Optional<Edges> = Optional::new(
    "loops",
    "A pose graph, or its loops alone. Without it, loops are known by their corrections.",
);

/// Writes the page of a run, and can serve it while the run goes on.
pub struct Report {
    params: Params,
    scan: Arc<Mutex<Scan>>,
    /// What arrived while the live view was reading the scan.
    waiting: Vec<TickMessages>,
    live: Option<LiveView>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The map, its texture and the photographs are thinned until the file is within this many megabytes.
    #[schemars(range(min = 1, max = 200))]
    max_mb: f64,
    /// Whether to serve the page during the run, to this machine alone. `--view` sets it.
    view: bool,
    /// The port for that; 0 takes any that is free. By default it is 8737, or any other if that is busy.
    port: Option<u16>,
    /// A height map is shown as occupied where it is further than this from the floor, in metres. In a graph with
    /// `output.free_space`, that node's grid is shown instead.
    #[schemars(range(min = 0.0001))]
    threshold_m: f32,
    /// The floor's height in the world, for that.
    floor_m: f32,
}

impl Default for Params {
    fn default() -> Self {
        Self { max_mb: 20.0, view: false, port: None, threshold_m: 0.01, floor_m: 0.0 }
    }
}

impl Params {
    fn floor(&self) -> Floor {
        Floor { height_m: self.floor_m, threshold_m: self.threshold_m }
    }
}

impl Node for Report {
    const TYPE: &str = "output.report";
    const ABOUT: &str = "Writes report.html, and serves the live view.\n\n\
        The page needs no network. It shows the verdict, the map and the trajectory in 3D, the quality of tracking, the graph \
        with each node's time and parameters, the warnings and the command. A textured mesh and a grid are read from \
        the files that other nodes have written.";
    const PORTS: &[Port] =
        ports![FRAME, PREDICTION, POSE, APPLIED, MAP, HEIGHTS, PHOTO, SAVED, MERGED, LOOPS];
    const FINISHES_LAST: bool = true;
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let scan = Arc::<Mutex<Scan>>::default();
        scan.lock().visits.is_merge = host.is_wired(MERGED);
        let live = params.view.then(|| LiveView::open(params.port, host, scan.clone(), params.floor()));
        Ok(Self { live: live.transpose()?, params, scan, waiting: Vec::new() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.waiting.push(TickMessages {
            settings: (tick.index() == 0).then(|| Settings::read(tick.host())),
            frame: tick.read(FRAME)?,
            prediction: tick.read(PREDICTION)?,
            pose: tick.read(POSE)?,
            applied: tick.read(APPLIED)?,
            map: tick.read(MAP)?.map(Map::Surfels).or(tick.read(HEIGHTS)?.map(Map::Heights)),
            photo: tick.read(PHOTO)?,
            loops: tick.read(LOOPS)?,
            saved: tick.read(SAVED)?.and_then(|resumed| resumed.map),
            merged: tick.read(MERGED)?,
        });
        let Some(mut scan) = self.scan.try_lock() else { return Ok(()) };
        self.waiting.drain(..).try_for_each(|news| scan.follow(news))
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        let scan = {
            let mut shared = self.scan.lock();
            self.waiting.drain(..).try_for_each(|news| shared.follow(news))?;
            shared.clone()
        };
        let progress = Progress::of(&scan, host);
        let rest = page::embedding(&account::to_json(&progress, host, None)?, "").len() + SPARE_BYTES;
        let room = ((self.params.max_mb * 1e6) as usize).saturating_sub(rest);
        let model = model::finished(&scan, host, self.params.floor(), room)?;
        let text = page::embedding(&account::to_json(&progress, host, None)?, &model);
        let written = host.write_file(FILE, "the run in a browser", |file| file.write_all(text.as_bytes()));
        drop(text);
        self.live.iter().try_for_each(|live| live.conclude(&progress, model.as_str(), written.is_ok()))?;
        written
    }
}
