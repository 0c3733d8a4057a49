//! Small recordings of each kind, read back.

mod bags;
mod cameras;
mod captures;
mod clocks;
mod devices;
mod files;
mod folders;
mod masks;
mod rates;

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use smalti_formats::image;
use smalti_sdk::geometry::Camera;
use smalti_sdk::messages::{Frame, StereoFrame};
use tempfile::TempDir;

use crate::{Moment, Recording, Result, Shot};

const SIZE: [u32; 2] = [16, 12];
const PIXELS: usize = 192;
const CAMERA: Camera = Camera { width: 16, height: 12, fx: 14.0, fy: 14.0, cx: 7.5, cy: 5.5 };
const MATRIX: &str = "14 0 7.5\n0 14 5.5\n0 0 1";

/// In whole millimetres, and exact in TUM's unit too.
fn depth(frame: usize) -> Vec<f32> {
    (0..PIXELS).map(|pixel| (1000 + 100 * frame + pixel) as f32 / 1000.0).collect()
}

fn colour(frame: usize) -> Vec<[u8; 4]> {
    vec![[10 * frame as u8, 100, 200, 255]; PIXELS]
}

struct Scratch(TempDir);

impl Scratch {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn depth(&self, name: &str, frame: usize, units_per_metre: f64) {
        image::write_depth(&self.path(name), SIZE, &depth(frame), units_per_metre).unwrap();
    }

    fn colour(&self, name: &str, frame: usize) {
        image::write_colour(&self.path(name), SIZE, &colour(frame)).unwrap();
    }

    fn read(&self, name: &str, options: Value) -> Read {
        read(&self.0.path().join(name), options).unwrap()
    }

    #[track_caller]
    fn assert_fails(&self, name: &str, options: Value, naming: &[&str]) {
        let error = read(&self.0.path().join(name), options).err().expect("it should fail").to_string();
        assert!(naming.iter().all(|words| error.contains(words)), "{error}");
    }
}

/// All that a recording gave.
struct Read {
    moments: Vec<Moment>,
    facts: String,
    damage: Vec<&'static str>,
}

fn read(input: &Path, options: Value) -> Result<Read> {
    let mut recording = Recording::open(input, &serde_json::from_value(options)?)?;
    let moments = recording.by_ref().collect::<Result<_>>()?;
    Ok(Read { moments, facts: format!("{:?}", recording.facts()), damage: recording.take_damage() })
}

impl Read {
    fn times(&self) -> Vec<f64> {
        self.moments.iter().map(|moment| (moment.shot.time() * 1e6).round() / 1e6).collect()
    }

    fn frame(&self, index: usize) -> &Frame {
        let Shot::Frame(frame) = &self.moments[index].shot else { panic!("it is a pair") };
        frame
    }

    fn pair(&self, index: usize) -> &StereoFrame {
        let Shot::Pair(pair) = &self.moments[index].shot else { panic!("it is no pair") };
        pair
    }

    /// The x of each given pose, to a millimetre.
    fn places(&self) -> Vec<Option<f64>> {
        let x = |moment: &Moment| Some((moment.pose??.translation.x * 1e3).round() / 1e3);
        self.moments.iter().map(x).collect()
    }

    /// That it is `depth` and `colour` of these frames, through `CAMERA`.
    #[track_caller]
    fn assert_shows(&self, frames: impl IntoIterator<Item = usize>) {
        let frames = Vec::from_iter(frames);
        assert_eq!(self.moments.len(), frames.len());
        for (index, number) in frames.into_iter().enumerate() {
            let frame = self.frame(index);
            let mut errors = frame.depth.as_ref().unwrap().iter().zip(depth(number)).map(|(a, b)| a - b);
            assert!(errors.all(|error| error.abs() < 1e-4), "the depth of frame {index}");
            assert_eq!((frame.camera, frame.colour.as_deref()), (CAMERA, Some(&colour(number)[..])));
        }
    }

    #[track_caller]
    fn assert_tells(&self, words: &str) {
        assert!(self.facts.contains(words), "{}", self.facts);
    }
}
