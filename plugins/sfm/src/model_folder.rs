//! Priors from a COLMAP model that the user already has.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::Error;
use smalti_formats::colmap::{self, Model};
use smalti_formats::listing::{self, Entry};
use smalti_sdk::prelude::*;

use crate::landmarks::{CentralDepth, SAME_VIEW_S, colour_time, prior_set};
use crate::ports::{FRAME, PRIOR_SOURCE, PRIORS};
use crate::series::nearest;
use crate::{Priors, Uncertainty};

/// A timestamp above this, which is the year 2096 in seconds, is in a smaller unit.
const LATEST_TIME_S: f64 = 4e9;
const NAME_THE_LIST: &str = "name the recording's rgb.txt with the `list` parameter";

/// Takes priors from existing COLMAP models.
pub struct ModelFolder {
    /// Empty once the priors are sent.
    models: Vec<Model>,
    times_by_name: BTreeMap<String, f64>,
    sorted_times: Vec<f64>,
    depths: Vec<CentralDepth>,
    params: Params,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Params {
    /// The folder of a COLMAP model, text or binary, or the one that holds partial models 0, 1, ...
    path: PathBuf,
    /// The recording's `rgb.txt` or list of associations, which gives each image's time by its file name.
    /// Without it, an `rgb.txt` in or above `path`, and else the timestamp in each name.
    #[serde(default)]
    list: Option<PathBuf>,
    /// The error of each pose.
    #[serde(default)]
    uncertainty: Uncertainty,
}

impl Node for ModelFolder {
    const TYPE: &str = "sfm.model";
    const ABOUT: &str = "Takes priors from a COLMAP model that you already have.\n\n\
        Its scale comes from its landmarks against the frames' depth.";
    const PORTS: &[Port] = PRIOR_SOURCE;
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        let models = colmap::read(&params.path)?;
        let times_by_name = image_times(&models, &params)?;
        let mut sorted_times = Vec::from_iter(times_by_name.values().copied());
        sorted_times.sort_by(f64::total_cmp);
        Ok(Self { models, times_by_name, sorted_times, depths: Vec::new(), params })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let Some(frame) = tick.read(FRAME)?
            && nearest(&self.sorted_times, |&time| time, colour_time(&frame), SAME_VIEW_S).is_some()
        {
            self.depths.push(CentralDepth::of(&frame)?);
        }
        if tick.is_closing() && !self.models.is_empty() {
            let time_of = |name: &str| self.times_by_name.get(name).copied();
            let models = self.models.drain(..);
            let sets = models.map(|model| prior_set(&model, time_of, &self.depths, self.params.uncertainty));
            tick.write(PRIORS, &Priors(Ok(sets.collect())))?;
        }
        Ok(())
    }
}

/// The time of each image that has one: all by the list, or else all by the numbers in their names.
fn image_times(models: &[Model], params: &Params) -> Result<BTreeMap<String, f64>, Error> {
    let names = || models.iter().flat_map(|model| &model.images).map(|image| &image.name);
    let times_by = |time_of: &dyn Fn(&str) -> Option<f64>| {
        BTreeMap::from_iter(names().filter_map(|name| Some((name.clone(), time_of(name)?))))
    };
    let list = params.list.clone().or_else(|| list_above(&params.path));
    let entries = list.as_deref().map_or(Ok(Vec::new()), read_list)?;
    let listed = BTreeMap::from_iter(entries.iter().filter_map(|it| Some((it.path.file_stem()?, it.time))));
    let mut times = times_by(&|name| listed.get(Path::new(&name.replace('\\', "/")).file_stem()?).copied());
    if times.is_empty() && params.list.is_none() {
        times = times_by(&time_in_name);
    }
    let unmatched = Vec::from_iter(names().filter(|name| !times.contains_key(*name)));
    if let Some(example) = unmatched.first() {
        let (count, all) = (unmatched.len(), names().count());
        let cause = format!("{count} of its {all} images, such as {example:?}, have no known time");
        let error = Error::new(&params.path, cause).remedy(NAME_THE_LIST);
        if times.is_empty() {
            return Err(error);
        }
        warn!("{error}");
    }
    Ok(times)
}

fn list_above(model: &Path) -> Option<PathBuf> {
    model.canonicalize().ok()?.ancestors().map(|folder| folder.join("rgb.txt")).find(|list| list.is_file())
}

/// The colour images of either kind of list.
fn read_list(list: &Path) -> Result<Vec<Entry>, Error> {
    match listing::read_associations(list) {
        Ok(pairs) => Ok(pairs.rows.into_iter().map(|[_, colour]| colour).collect()),
        Err(_) => Ok(listing::read_images(list)?.rows),
    }
}

/// The longest number in a file's name, in seconds.
fn time_in_name(name: &str) -> Option<f64> {
    let file_name = name.rsplit(['/', '\\']).next()?;
    let numbers = file_name.split(|c: char| !c.is_ascii_digit() && c != '.').map(|it| it.trim_matches('.'));
    let number: f64 = numbers.max_by_key(|number| number.len())?.parse().ok()?;
    [1.0, 1e3, 1e6, 1e9].into_iter().map(|per_second| number / per_second).find(|&time| time < LATEST_TIME_S)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_gives_its_timestamp_in_any_unit() {
        for name in ["1700000000.25.png", "take 2/cam0_1700000000250.jpg", r"7\1700000000250000000.png"] {
            assert!((time_in_name(name).unwrap() - 1_700_000_000.25).abs() < 1e-6, "{name}");
        }
        assert_eq!((time_in_name("12.png"), time_in_name("2024/door.png")), (Some(12.0), None));
    }
}
