//! Drift as KITTI's odometry benchmark measures it (Geiger et al., 2012): the error of the motion over stretches
//! of the true path, in proportion to their length.

use serde_json::{Value, json};

use super::pairing::Frame;

const LENGTHS_M: [u32; 8] = [100, 200, 300, 400, 500, 600, 700, 800];
/// A stretch of each length starts at one frame in this many.
const START_EVERY: usize = 10;

/// The errors of one stretch, for each 100 m of its nominal length.
struct Stretch {
    length_m: u32,
    translation_percent: f64,
    rotation_deg_per_100m: f64,
}

pub struct Drift {
    /// The length of the true path.
    pub path_m: f64,
    stretches: Vec<Stretch>,
}

impl Drift {
    /// A stretch ends at the first frame beyond its length. One that starts or ends at a lost frame is left out.
    pub fn measure(frames: &[Frame]) -> Self {
        let mut travelled_m = vec![0.0; frames.len()];
        for (index, [from, to]) in frames.array_windows().enumerate() {
            let step = to.truth.translation.vector - from.truth.translation.vector;
            travelled_m[index + 1] = travelled_m[index] + step.norm();
        }
        let stretch = |start: usize, length_m: u32| {
            let end = travelled_m.partition_point(|&at| at <= travelled_m[start] + f64::from(length_m));
            let (from, to) = (frames[start], frames.get(end)?);
            let error = from.estimate?.inv_mul(&to.estimate?).inv_mul(&from.truth.inv_mul(&to.truth));
            let hundreds = f64::from(length_m) / 100.0;
            Some(Stretch {
                length_m,
                translation_percent: error.translation.vector.norm() / hundreds,
                rotation_deg_per_100m: error.rotation.angle().to_degrees() / hundreds,
            })
        };
        let starts = (0..frames.len()).step_by(START_EVERY);
        let stretches = starts.flat_map(|start| LENGTHS_M.map(|length_m| stretch(start, length_m))).flatten();
        Self { stretches: stretches.collect(), path_m: travelled_m.last().copied().unwrap_or(0.0) }
    }

    /// Null if there is no stretch.
    pub fn json(&self) -> Value {
        let Some(all) = Means::of(self.stretches.iter()) else { return Value::Null };
        let mut figures = all.json();
        let of_length = |(length_m, means): (u32, Means)| {
            let mut figures = means.json();
            figures["length_m"] = length_m.into();
            figures
        };
        figures["by_length"] = self.by_length().map(of_length).collect();
        figures
    }

    pub fn table(&self) -> String {
        let (path_m, shortest_m) = (self.path_m, LENGTHS_M[0]);
        let Some(all) = Means::of(self.stretches.iter()) else {
            return if path_m <= f64::from(shortest_m) {
                format!(
                    "no KITTI drift: the true path is {path_m:.2} m long, and it needs over {shortest_m} m"
                )
            } else {
                "no KITTI drift: every stretch starts or ends at a lost frame".into()
            };
        };
        let title = format!("KITTI drift on {path_m:.0} m");
        let heading =
            format!("{title:24}{:>10}{:>17}{:>22}", "stretches", "translation (%)", "rotation (deg/100 m)");
        let rows = self.by_length().map(|(length_m, means)| means.row(&format!("{length_m} m")));
        Vec::from_iter([heading, all.row("all lengths")].into_iter().chain(rows)).join("\n")
    }

    fn by_length(&self) -> impl Iterator<Item = (u32, Means)> {
        LENGTHS_M.into_iter().filter_map(|length_m| {
            Some((length_m, Means::of(self.stretches.iter().filter(|stretch| stretch.length_m == length_m))?))
        })
    }
}

/// Every stretch counts the same, so the many short ones weigh most.
struct Means {
    stretches: usize,
    translation_percent: f64,
    rotation_deg_per_100m: f64,
}

impl Means {
    fn of<'a>(stretches: impl Iterator<Item = &'a Stretch> + Clone) -> Option<Self> {
        let count = stretches.clone().count();
        let mean = |error: fn(&Stretch) -> f64| stretches.clone().map(error).sum::<f64>() / count as f64;
        (count > 0).then(|| Self {
            stretches: count,
            translation_percent: mean(|stretch| stretch.translation_percent),
            rotation_deg_per_100m: mean(|stretch| stretch.rotation_deg_per_100m),
        })
    }

    fn json(&self) -> Value {
        json!({
            "stretches": self.stretches,
            "translation_percent": self.translation_percent,
            "rotation_deg_per_100m": self.rotation_deg_per_100m,
        })
    }

    fn row(&self, name: &str) -> String {
        format!(
            "{name:24} {:9} {:16.3} {:21.3}",
            self.stretches, self.translation_percent, self.rotation_deg_per_100m
        )
    }
}

#[cfg(test)]
mod tests {
    use smalti_geometry::{Pose, Vector};

    use super::*;

    /// A straight drive of a metre to the frame. The estimate, in another world, is given by the distance.
    fn drive(frames: u32, estimate: impl Fn(f64) -> Option<Pose>) -> Drift {
        let elsewhere = Pose::new(Vector::new(3.0, -1.0, 2.0), Vector::new(0.5, 1.0, -0.3));
        let frame = |time: f64| Frame {
            time,
            truth: Pose::translation(0.0, 0.0, time),
            estimate: estimate(time).map(|pose| elsewhere * pose),
        };
        Drift::measure(&Vec::from_iter((0..frames).map(f64::from).map(frame)))
    }

    fn assert_near(figure: &Value, expected: f64) {
        assert!((figure.as_f64().unwrap() - expected).abs() < 1e-6, "{figure} is not {expected}");
    }

    #[test]
    fn a_stretch_ends_beyond_its_length_and_each_counts_the_same() {
        let figures = drive(222, |metres| Some(Pose::translation(0.0, 0.0, 1.02 * metres))).json();
        // Thirteen stretches are 101 m long, and three 201 m.
        assert_eq!([&figures["stretches"], &figures["by_length"][1]["stretches"]], [16, 3]);
        assert_near(&figures["by_length"][0]["translation_percent"], 2.02);
        assert_near(&figures["translation_percent"], (13.0 * 2.02 + 3.0 * 2.01) / 16.0);
        assert_near(&figures["rotation_deg_per_100m"], 0.0);
    }

    #[test]
    fn rotation_is_in_degrees_for_100_m_and_no_stretch_is_over_800_m() {
        let rolling =
            |metres: f64| Some(Pose::new(Vector::z() * metres, Vector::z() * (0.005 * metres).to_radians()));
        let figures = drive(1000, rolling).json();
        assert_eq!(figures["by_length"].as_array().unwrap().len(), 8);
        assert_near(&figures["by_length"][7]["rotation_deg_per_100m"], 0.5 * 8.01 / 8.0);
        assert_near(&figures["translation_percent"], 0.0);
    }

    #[test]
    fn lost_frames_and_short_paths_are_told_apart() {
        let without = |lost: f64| move |metres| (metres != lost).then(|| Pose::translation(0.0, 0.0, metres));
        assert_eq!([5.0, 10.0, 111.0].map(|lost| drive(122, without(lost)).stretches.len()), [3, 2, 2]);
        let (short, lost) = (drive(101, without(5.0)), drive(105, without(0.0)));
        assert!(short.json().is_null() && short.table().contains("100.00 m long"), "{}", short.table());
        assert!(lost.json().is_null() && lost.table().contains("lost frame"), "{}", lost.table());
    }
}
