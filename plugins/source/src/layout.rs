//! Tells what kind of recording an input is, and where its images are.

use std::path::{Path, PathBuf};

use smalti_formats::listing::{self, Entry};
use smalti_formats::{Error, Result};

use crate::frame_list::rows;
use crate::params::Sensor;

/// The left and the right camera's folders.
const PAIRED_FOLDERS: [[&str; 2]; 3] = [["mav0/cam0", "mav0/cam1"], ["cam0", "cam1"], ["left", "right"]];
const SINGLE_FOLDERS: [&str; 5] = ["rgb", "images", "mav0/cam0", "cam0", "left"];

pub(crate) enum Layout {
    /// `depth.txt`, or a list of associations.
    Depth(PathBuf),
    /// The recording's folder, with its left and right images.
    Stereo(PathBuf, [Reel; 2]),
    Mono(PathBuf, Reel),
}

/// Where one camera's images are.
pub(crate) enum Reel {
    /// In a list such as `rgb.txt`.
    Listed(PathBuf),
    /// In EuRoC's `data.csv`, whose names are those in the folder `data` beside it.
    Euroc(PathBuf),
    /// In a folder, with numbers in their names.
    Numbered(PathBuf),
    /// It took just this one.
    Still(PathBuf),
}

impl Reel {
    /// The images that go by `name` in a recording's folder.
    fn find(folder: &Path, name: &str) -> Option<Self> {
        let place = folder.join(name);
        let listed = existing(place.with_extension("txt")).map(Self::Listed);
        listed
            .or_else(|| existing(place.join("data.csv")).map(Self::Euroc))
            .or_else(|| [place.join("data"), place].into_iter().find(|it| it.is_dir()).map(Self::Numbered))
    }

    pub fn path(&self) -> &Path {
        let (Self::Listed(path) | Self::Euroc(path) | Self::Numbered(path) | Self::Still(path)) = self;
        path
    }

    /// At least one image, in order of time.
    pub fn entries(&self) -> Result<Vec<Entry>> {
        match self {
            Self::Listed(list) => listing::read_images(list).map(rows),
            Self::Euroc(list) => {
                let data = list.with_file_name("data");
                let moved = |Entry { time, path }| Entry {
                    time,
                    path: data.join(path.file_name().unwrap_or_default()),
                };
                Ok(rows(listing::read_images(list)?).into_iter().map(moved).collect())
            }
            Self::Numbered(folder) => listing::read_folder(folder),
            Self::Still(path) => Ok(vec![Entry { time: 0.0, path: path.clone() }]),
        }
    }

    /// The calibration file that lies with these images: `left/sensor.yaml` or `left.yaml` for `left`.
    pub fn calibration(&self) -> Option<PathBuf> {
        let place = match self {
            Self::Euroc(list) => list.parent()?,
            Self::Numbered(folder) if folder.ends_with("data") => folder.parent()?,
            _ => self.path(),
        };
        existing(place.join("sensor.yaml")).or_else(|| existing(place.with_extension("yaml")))
    }
}

/// The layout of `input` as a recording of `sensor`. One of another kind is refused.
pub(crate) fn detect(input: &Path, sensor: Sensor) -> Result<Layout> {
    let layouts = match sensor {
        Sensor::Rgbd => "name a folder that holds depth.txt (with rgb.txt for colour) or associations.txt",
        Sensor::Stereo => {
            "name a folder that holds mav0/, or left/ and right/, or im0.png, im1.png and calib.txt"
        }
        Sensor::Mono => "name a folder that holds rgb.txt, rgb/, images/ or the images themselves",
    };
    if !input.try_exists().map_err(|error| Error::new(input, format!("cannot read it: {error}")))? {
        return Err(Error::new(input, "no such folder or file").remedy(layouts));
    }
    if let Some(layout) = read_as(input, sensor) {
        return Ok(layout);
    }
    let needed = match sensor {
        Sensor::Rgbd => "list of depth images",
        Sensor::Stereo => "left and right images",
        Sensor::Mono => "sequence of images",
    };
    if !input.is_dir() {
        return Err(Error::new(input, "this file is not a recording that this graph reads").remedy(layouts));
    }
    let mut halves =
        PAIRED_FOLDERS.into_iter().chain([["im0.png", "im1.png"]]).flat_map(|[a, b]| [[a, b], [b, a]]);
    if let (Sensor::Stereo, Some([present, absent])) = (
        sensor,
        halves.find(|[present, absent]| input.join(present).exists() && !input.join(absent).exists()),
    ) {
        return Err(Error::new(input, format!("this folder has {present}, but no {absent}")).remedy(layouts));
    }
    let lack = format!("this folder has no {needed}");
    let other = [Sensor::Rgbd, Sensor::Stereo, Sensor::Mono].into_iter().find_map(|it| read_as(input, it));
    if let Some((kind, graph)) = other.as_ref().map(Layout::kind_and_graph) {
        let remedy = format!("run the graph `{graph}` on it, or {layouts}");
        return Err(Error::new(input, format!("{lack}, which this graph needs: it is {kind}")).remedy(remedy));
    }
    let inside = input.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    Err(match inside.filter(|folder| folder.is_dir() && read_as(folder, sensor).is_some()).min() {
        Some(folder) => Error::new(input, lack).remedy(format!("did you mean {}?", folder.display())),
        None => Error::new(input, lack).remedy(layouts),
    })
}

impl Layout {
    fn kind_and_graph(&self) -> (&'static str, &'static str) {
        match self {
            Self::Depth(_) => ("an RGB-D recording", "rgbd"),
            Self::Stereo(_, [Reel::Still(_), _]) => ("one stereo pair", "disparity"),
            Self::Stereo(..) => ("a stereo recording", "stereo"),
            Self::Mono(..) => ("a single camera's recording", "sweep"),
        }
    }
}

fn read_as(input: &Path, sensor: Sensor) -> Option<Layout> {
    match sensor {
        Sensor::Rgbd => depth_list(input).map(Layout::Depth),
        Sensor::Stereo => pair(input).map(|reels| Layout::Stereo(input.into(), reels)),
        Sensor::Mono => single(input).map(|reel| Layout::Mono(input.into(), reel)),
    }
}

fn depth_list(input: &Path) -> Option<PathBuf> {
    if !input.is_dir() {
        let is_list = input.extension().is_some_and(|it| it == "txt") && !input.ends_with("rgb.txt");
        return is_list.then(|| input.into());
    }
    let named = |name: &str| existing(input.join(name));
    // Associations often leave depth images out, so the two whole lists are better.
    let both = named("rgb.txt").and(named("depth.txt"));
    both.or_else(|| ["associations.txt", "associate.txt", "depth.txt"].into_iter().find_map(named))
}

fn pair(folder: &Path) -> Option<[Reel; 2]> {
    let still = |name| existing(folder.join(name)).map(Reel::Still);
    let moving = |[left, right]: [&str; 2]| Some([Reel::find(folder, left)?, Reel::find(folder, right)?]);
    PAIRED_FOLDERS.into_iter().find_map(moving).or_else(|| Some([still("im0.png")?, still("im1.png")?]))
}

/// Any camera that films will do: the colour one of an RGB-D recording, or the left one of a rig.
fn single(folder: &Path) -> Option<Reel> {
    let has_loose_images =
        || pair(folder).is_none() && listing::images_in(folder).is_ok_and(|all| all.len() > 1);
    let named = SINGLE_FOLDERS.into_iter().find_map(|name| Reel::find(folder, name));
    named.or_else(|| has_loose_images().then(|| Reel::Numbered(folder.into())))
}

fn existing(path: PathBuf) -> Option<PathBuf> {
    path.exists().then_some(path)
}
