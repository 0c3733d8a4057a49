//! `maps.load`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use bytemuck::Zeroable;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_mapfile::{Reader, Resumed, Surface, SurfelBlock};
use smalti_scan::Offsets;
use smalti_sdk::messages::{
    AppliedCorrections, CameraPose, Change, Edges, PackedSurfel, PoseHistory, SurfelPage, SurfelSegment,
    saved,
};
use smalti_sdk::prelude::*;

use crate::set::{MapSet, renumbered};

const POSE: Wired<CameraPose> = Wired::new(
    "pose",
    "The pose of each frame, as fusion used it. It tells whether the run found the saved map.",
);
const APPLIED: Optional<AppliedCorrections> = Optional::new("applied", "The corrections that took effect.");
const MAP: Output<Resumed> = Output::new("map", "At the first tick, the saved map that the run starts from.");
const EDGES: Output<Edges> = Output::new("edges", "At the first tick, the edges that the saved map holds.");

/// As [`Resumed::segments`] promises.
const SLOTS_MULTIPLE: usize = 64;

/// Reads a saved map before the first frame.
pub struct Load {
    params: Params,
    /// It is present until it is sent.
    resumed: Option<(Resumed, Edges)>,
    /// The name of each map after the first, and the segment that its main piece is in.
    others: Vec<(String, u32)>,
    history: PoseHistory,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The map.smalti to go on from, as `--map` gives it. Without one, the run starts a new map.
    file: Option<PathBuf>,
    /// More maps of surfels, as a repeated `--map` gives them. Each joins the first once the run has linked them.
    more_files: Vec<PathBuf>,
    /// What the graph's maps are made of. A file of the other kind is refused.
    kind: Kind,
    /// Whether the map stays as it is, and is not saved again. `--localise` sets this.
    frozen: bool,
    /// Whether the graph's poses are given. If the saved map's were too, both are taken to be in one frame.
    given_poses: bool,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Kind {
    #[default]
    Surfels,
    Heights,
}

impl Node for Load {
    const TYPE: &str = "maps.load";
    const ABOUT: &str = "Reads a map.smalti, for the run to go on from or to localise in.\n\n\
        The whole file is checked before the first frame. A run that never meets the map keeps its work, and fails.";
    const PORTS: &[Port] = ports![POSE, APPLIED, MAP, EDGES];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let (set, segments) = match &params.file {
            Some(file) => read(file, &params, host).map(|(set, segments)| (Some(set), segments))?,
            None if params.frozen => bail!("there is no map to localise in: name one with --map"),
            None if !params.more_files.is_empty() => bail!("`more_files` needs a first map: set `file` too"),
            None => (None, Vec::new()),
        };
        let others = set.iter().flat_map(|set| &set.members[1..]);
        let others = others.map(|member| (member.name.clone(), saved::FIRST + member.piece)).collect();
        let edges = set.iter().flat_map(|set| &set.edges);
        let edges =
            Edges(edges.map(|edge| renumbered(edge, |frame| u64::from(saved::FIRST) + frame)).collect());
        let map = set.map(|set| set.map);
        let resumed =
            Resumed { map, segments, is_frozen: params.frozen, has_given_poses: params.given_poses };
        Ok(Self { params, resumed: Some((resumed, edges)), others, history: PoseHistory::default() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if self.params.file.is_some() {
            let applied = tick.read(APPLIED)?;
            self.history.update(applied.as_ref(), tick.read(POSE)?.as_ref());
            for correction in applied.iter().flat_map(|applied| &applied.0) {
                let Change::Join { into, .. } = correction.change else { continue };
                self.others
                    .iter_mut()
                    .filter(|it| it.1 == correction.basis.segment)
                    .for_each(|it| it.1 = into);
            }
        }
        let Some((resumed, edges)) = self.resumed.take() else { return Ok(()) };
        tick.write(EDGES, &edges)?;
        tick.write(MAP, &resumed)
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        let (Some(file), Some(&main)) = (&self.params.file, self.history.segments().first()) else {
            return Ok(());
        };
        let localised = self.history.iter().filter(|past| past.segment == saved::FIRST).count();
        host.set_figure("localised", localised as f64);
        if main == saved::FIRST {
            for (name, _) in self.others.iter().filter(|it| it.1 != saved::FIRST && !self.params.frozen) {
                host.doubtful(&format!(
                    "the recording did not link {name} to {}, so it stays a piece apart in map.smalti; record a walk \
                     from one to the other, or if the two overlap, try `smalti merge`",
                    file.display()
                ));
            }
            return Ok(());
        }
        let problem = format!(
            "{}: the recording never met {}, so this run's trajectory and map are not in that map's frame. {}",
            file.display(),
            if saved::is_saved(main) { "the main piece of this map" } else { "this map" },
            match (self.params.frozen, self.params.kind) {
                (true, _) => "Check that it is the map of this place, and that the camera sees a part of it",
                (false, Kind::Surfels) => "map.smalti holds both, and a later run that sees both joins them",
                (false, Kind::Heights) =>
                    "Its own map.smalti is under segments/; to extend the saved map, start on it",
            }
        );
        // A run that was stopped has its own reason to give.
        ensure!(host.is_stopping(), problem);
        host.broken(&problem);
        Ok(())
    }
}

/// Surfels go to the device block by block.
fn read(file: &Path, params: &Params, host: &Host) -> Result<(MapSet, Vec<SurfelSegment>)> {
    let (reader, name) = (Reader::open(file)?, file.display());
    match (&reader.map().surface, params.kind) {
        (Surface::Heights(_), Kind::Surfels) => {
            bail!(
                "{name}: this is a height map, and the graph makes surfels; use `floor`, `multiscale` or `mono`"
            )
        }
        (Surface::Surfels { .. }, Kind::Heights) => {
            bail!("{name}: this is a map of surfels, and the graph makes heights; use a graph such as `rgbd`")
        }
        _ => {}
    }
    let mut pieces = BTreeMap::<u32, Vec<SurfelPage>>::new();
    let upload = &mut |mut block: SurfelBlock| {
        let len = block.surfels.len();
        block.renumber(|frame| saved::FIRST + frame);
        block.surfels.resize(len.next_multiple_of(SLOTS_MULTIPLE), PackedSurfel::zeroed());
        if len > 0 {
            let slots = host.gpu()?.upload(&block.surfels)?.freeze();
            pieces.entry(block.piece).or_default().push(SurfelPage { slots, len });
        }
        Ok(())
    };
    let mut set = MapSet::of(reader, file, upload)?;
    set.add(&params.more_files, params.given_poses, upload)?;
    Offsets::set_for_map(host, &set.offset, params.given_poses && set.map.has_given_poses);
    let segment = |(piece, pages)| SurfelSegment { segment: saved::FIRST + piece, pages };
    Ok((set, pieces.into_iter().map(segment).collect()))
}
