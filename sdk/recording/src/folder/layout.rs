//! Tells how a folder is laid out, and where its images are.

use std::path::{Path, PathBuf};

use smalti_formats::{image, listing};

use super::names::{self, Series};
use super::source::ImageSource;
use crate::Sensor;
use crate::paths::{self, children, find, find_any, has_extension, mentions, prefer};

/// The left and the right camera's folders.
pub(super) const PAIRED_FOLDERS: [[&str; 2]; 7] = [
    ["mav0/cam0", "mav0/cam1"],
    ["cam0", "cam1"],
    ["left", "right"],
    ["image_0", "image_1"],
    ["image_2", "image_3"],
    ["image_00", "image_01"],
    ["image_02", "image_03"],
];
pub(super) const COLOUR_FOLDERS: [&str; 5] = ["rgb", "color", "colour", "image", "images"];
/// What else goes with depth: grey images, or the left ones of the rig that measured it.
const OTHER_PICTURE_FOLDERS: [&str; 7] =
    ["gray", "grey", "left", "image_2", "image_02", "image_0", "image_00"];
const COLOUR_WORDS: &[&str] = &["rgb", "color", "colour"];
/// Where depth and colour may lie together, besides the recording's own folder.
const MIXED_FOLDERS: [&str; 3] = ["results", "frames", "images"];
const ASSOCIATIONS: &[&str] =
    &["associations.txt", "associate.txt", "association.txt", "associated.txt", "associations.csv"];

/// Whose conventions a folder follows.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Style {
    Tum,
    Euroc,
    Middlebury,
    /// With the number of the left or only camera.
    Kitti(usize),
    Replica,
    SevenScenes,
    Plain,
}

impl Style {
    pub fn words(self) -> &'static str {
        match self {
            Self::Tum => "a folder in TUM's layout",
            Self::Euroc => "a folder in EuRoC's layout",
            Self::Middlebury => "a pair in Middlebury's layout",
            Self::Kitti(_) => "a folder in KITTI's layout",
            Self::Replica => "a folder in Replica's layout",
            Self::SevenScenes => "a folder in the layout of 7-Scenes",
            Self::Plain => "a folder of images",
        }
    }
}

pub(super) struct Layout {
    /// Where the calibration, the poses and the IMU are looked for.
    pub folder: PathBuf,
    pub style: Style,
    /// The depth images, the left ones or the only ones.
    pub lead: ImageSource,
    pub partner: Option<ImageSource>,
}

impl Layout {
    /// The layout of `input` as a recording of `sensor`.
    pub fn find(input: &Path, sensor: Sensor) -> Option<Self> {
        match sensor {
            _ if !input.is_dir() => listed(input).filter(|_| sensor == Sensor::Rgbd),
            Sensor::Rgbd => apart(input).or_else(|| match together(input) {
                Some(layout) if layout.partner.is_some() => Some(layout),
                colourless => bare(input).or(colourless),
            }),
            Sensor::Stereo => pair(input),
            Sensor::Mono => single(input),
        }
    }

    fn new(folder: &Path, lead: ImageSource, partner: Option<ImageSource>) -> Self {
        let style = match &lead {
            ImageSource::Listed(_) | ImageSource::Associated(..) => Style::Tum,
            ImageSource::Euroc(_) => Style::Euroc,
            ImageSource::Single(_) => Style::Middlebury,
            ImageSource::Named(place, Some(pattern)) => match paths::stem(pattern.as_ref()).as_str() {
                "depth#" | "frame#" if paths::name(place) == "results" => Style::Replica,
                "frame-#.depth" | "frame-#.color" => Style::SevenScenes,
                _ => Style::Plain,
            },
            ImageSource::Named(place, None) => {
                let number =
                    |source: &ImageSource| paths::name(&source.place()).strip_prefix("image_")?.parse().ok();
                let kitti = number(&lead).or_else(|| number(partner.as_ref()?));
                let is_tum = || find(folder, "rgb").is_some() && names::are_decimal_times(place);
                kitti.map_or_else(|| if is_tum() { Style::Tum } else { Style::Plain }, Style::Kitti)
            }
        };
        Self { folder: folder.into(), style, lead, partner }
    }

    fn associated(folder: &Path, list: PathBuf) -> Self {
        Self::new(folder, ImageSource::Associated(list.clone(), 0), Some(ImageSource::Associated(list, 1)))
    }
}

/// A list of depth images or of associations.
fn listed(list: &Path) -> Option<Layout> {
    let (folder, stem) = (paths::parent(list), paths::stem(list));
    if !has_extension(list, &["txt", "csv"]) || COLOUR_FOLDERS.contains(&&*stem) {
        return None;
    }
    Some(match &*stem {
        "depth" => Layout::new(&folder, ImageSource::Listed(list.into()), colour(&folder)),
        _ => Layout::associated(&folder, list.into()),
    })
}

/// Depth and colour that each have a list or a folder.
fn apart(folder: &Path) -> Option<Layout> {
    let only = || <[_; 1]>::try_from(depth_folders(folder)).ok().and_then(|[place]| ImageSource::at(&place));
    let other = || OTHER_PICTURE_FOLDERS.into_iter().find_map(|name| ImageSource::find(folder, name));
    let (depth, colour) = (ImageSource::find(folder, "depth").or_else(only), colour(folder).or_else(other));
    // Associations often leave depth images out, so two whole lists are better.
    let has_lists = matches!((&depth, &colour), (Some(ImageSource::Listed(_)), Some(ImageSource::Listed(_))));
    match find_any(folder, ASSOCIATIONS).filter(|_| !has_lists) {
        Some(list) => Some(Layout::associated(folder, list)),
        None => Some(Layout::new(folder, depth?, colour)),
    }
}

/// The folders of images that have `depth` in their names.
pub(super) fn depth_folders(folder: &Path) -> Vec<PathBuf> {
    let is_depth =
        |path: &PathBuf| mentions(&paths::name(path), &["depth"]) && ImageSource::at(path).is_some();
    children(folder).into_iter().filter(is_depth).collect()
}

fn colour(folder: &Path) -> Option<ImageSource> {
    let is_colour = |path: &PathBuf| {
        let name = paths::name(path);
        mentions(&name, COLOUR_WORDS) && !mentions(&name, &["depth"])
    };
    let named = COLOUR_FOLDERS.into_iter().find_map(|name| ImageSource::find(folder, name));
    named.or_else(|| children(folder).into_iter().filter(is_colour).find_map(|place| ImageSource::at(&place)))
}

/// Depth and colour in one folder, which their names or their pixels tell apart.
fn together(folder: &Path) -> Option<Layout> {
    let inner = MIXED_FOLDERS.into_iter().filter_map(|name| find(folder, name));
    [folder.to_owned()].into_iter().chain(inner).find_map(|place| {
        let is_named = |series: &Series| mentions(&series.pattern, &["depth"]);
        let is_depth = |series: &Series| is_named(series) || holds_depth(series);
        let (mut depths, mut others): (Vec<_>, Vec<_>) =
            names::series(&place).into_iter().partition(is_depth);
        // Wide grey images by themselves may be a camera's.
        depths.retain(|series| is_named(series) || !others.is_empty());
        prefer(&mut depths, is_named);
        prefer(&mut depths, holds_depth);
        prefer(&mut others, |series| mentions(&series.pattern, COLOUR_WORDS));
        let source =
            |all: Vec<Series>| Some(ImageSource::Named(place.clone(), Some(all.into_iter().next()?.pattern)));
        let is_part = place == folder && paths::name(folder) == "results";
        let folder = if is_part { &paths::parent(folder) } else { folder };
        Some(Layout::new(folder, source(depths)?, source(others)))
    })
}

/// A folder of depth images alone. If it is called so, the rest of the recording lies beside it.
fn bare(place: &Path) -> Option<Layout> {
    names::series(place).first().filter(|series| holds_depth(series))?;
    let (depth, outer) = (ImageSource::Named(place.into(), None), paths::parent(place));
    match colour(&outer).filter(|_| mentions(&paths::name(place), &["depth"])) {
        Some(colour) => Some(Layout::new(&outer, depth, Some(colour))),
        None => Some(Layout::new(place, depth, None)),
    }
}

fn holds_depth(series: &Series) -> bool {
    image::header(&series.first).is_ok_and(|header| header.is_depth())
}

fn pair(folder: &Path) -> Option<Layout> {
    let moving = |[left, right]: [&str; 2]| {
        Some([ImageSource::find(folder, left)?, ImageSource::find(folder, right)?])
    };
    let raw_image = |name| find(folder, name).map(ImageSource::Single);
    let mixed = || {
        let all = names::series(folder);
        let twin = |left: &Series| {
            let right = left.pattern.replace("left", "right");
            (right != left.pattern && all.iter().any(|it| it.pattern == right))
                .then(|| [left.pattern.clone(), right])
        };
        Some(all.iter().find_map(twin)?.map(|pattern| ImageSource::Named(folder.into(), Some(pattern))))
    };
    let reels = PAIRED_FOLDERS.into_iter().find_map(moving);
    let [left, right] =
        reels.or_else(|| Some([raw_image("im0.png")?, raw_image("im1.png")?])).or_else(mixed)?;
    Some(Layout::new(folder, left, Some(right)))
}

/// Any camera that films will do: the colour one of an RGB-D recording, or the left one of a rig.
fn single(folder: &Path) -> Option<Layout> {
    if let Some(Layout { folder, partner: Some(colour), .. }) = together(folder) {
        return Some(Layout::new(&folder, colour, None));
    }
    let left = || PAIRED_FOLDERS.into_iter().find_map(|[left, _]| ImageSource::find(folder, left));
    let loose = || match pair(folder) {
        Some(Layout { lead: ImageSource::Single(_), .. }) => None,
        Some(Layout { lead, .. }) => Some(lead),
        None => listing::images_in(folder)
            .is_ok_and(|all| all.len() > 1)
            .then(|| ImageSource::Named(folder.into(), None)),
    };
    let source =
        colour(folder).or_else(left).or_else(|| ImageSource::find(folder, "frames")).or_else(loose)?;
    Some(Layout::new(folder, source, None))
}
