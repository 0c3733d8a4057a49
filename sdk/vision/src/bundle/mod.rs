//! Bundle adjustment: poses, landmarks, the depth sensor's distortion and the shutter's speed, refined together.

#[cfg(test)]
mod tests;

use smalti_geometry::least_squares::{Accumulator, Block, Error, Loss, Options, Problem, Summary, Workspace};
use smalti_geometry::nalgebra::{Matrix5, Vector1, Vector5};
use smalti_geometry::pose_graph::{GraphProblem, GraphState, PoseGraph};
use smalti_geometry::{Camera, Point, Pose, Vector};

use crate::measurement::{Unknowns, View};
use crate::{DepthDistortion, Measurement, Misfit};

/// The threshold of the default loss: 95% of good pixels are within this many standard deviations.
const DEFAULT_LOSS_THRESHOLD: f64 = 2.45;

/// Everything that bundle adjustment knows. Fill in the fields, then [`adjust`](Self::adjust).
#[derive(Clone, Debug)]
pub struct Bundle {
    /// The camera of every pose.
    pub camera: Camera,
    /// The poses, which of them are fixed, and any edges, gravity directions and priors among them.
    pub graph: PoseGraph,
    /// Positions in the world: the starting guess, then the result.
    pub landmarks: Vec<Point>,
    /// Which pose saw which landmark where.
    pub observations: Vec<Observation>,
    /// Applied to the pixel and to the depth of each observation, apart.
    pub loss: Loss,
    /// The distortion of every depth reading: the starting guess, then the result.
    pub distortion: DepthDistortion,
    /// If set, `distortion` is estimated too, under a prior of zero with this standard deviation for each
    /// coefficient, in 1/m. It shows only in landmarks that were seen in different parts of the image.
    pub distortion_sigma: Option<f64>,
    /// The time from the first row of an image to its last: the starting guess, then the result.
    pub readout_s: f64,
    /// If set, `readout_s` is estimated too, under a prior of zero with this standard deviation.
    pub readout_sigma_s: Option<f64>,
}

/// One landmark seen from one pose.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Observation {
    /// The index of the pose.
    pub pose: usize,
    /// The index of the landmark.
    pub landmark: usize,
    /// The sighting, with the sensor's depth uncorrected.
    pub measurement: Measurement,
}

/// Further unknowns and residuals that are adjusted together with a [`Bundle`], such as an IMU's.
///
/// It is cloned for each step tried, so share its measurements.
pub trait Factors: Clone {
    /// Its own unknowns.
    fn blocks(&self) -> Vec<Block>;

    /// Adds its residuals. A pose's block is its index, and it is stepped on the right. Its own count from `first_block`.
    fn linearise(&self, poses: &[Pose], first_block: usize, terms: &mut impl Accumulator);

    /// Moves one of its own blocks, counted from zero.
    fn apply(&mut self, block: usize, step: &[f64]);
}

/// There are none.
impl Factors for () {
    fn blocks(&self) -> Vec<Block> {
        Vec::new()
    }

    fn linearise(&self, _: &[Pose], _: usize, _: &mut impl Accumulator) {}

    fn apply(&mut self, _: usize, _: &[f64]) {}
}

impl Bundle {
    /// An empty bundle with a Cauchy loss, no distortion and a global shutter.
    pub fn new(camera: Camera) -> Self {
        Self {
            camera,
            graph: PoseGraph::default(),
            landmarks: Vec::new(),
            observations: Vec::new(),
            loss: Loss::Cauchy(DEFAULT_LOSS_THRESHOLD),
            distortion: DepthDistortion::NONE,
            distortion_sigma: None,
            readout_s: 0.0,
            readout_sigma_s: None,
        }
    }

    /// Moves the unknowns to fit all measurements. Landmarks are eliminated by the Schur complement, so
    /// the work for one grows with the square of its observations.
    pub fn adjust(&mut self, options: &Options) -> Result<Summary, Error> {
        self.adjust_with(&mut (), None, options)
    }

    /// The same, together with further factors.
    ///
    /// With `offset_sigma`, an error that all inverse depths share is estimated too, under a prior of zero with that
    /// standard deviation in 1/m, and is taken out of the readings. A stereo rig has one if its cameras have turned.
    pub fn adjust_with<F: Factors>(
        &mut self,
        factors: &mut F,
        offset_sigma: Option<f64>,
        options: &Options,
    ) -> Result<Summary, Error> {
        self.adjust_in(&mut Workspace::default(), factors, offset_sigma, options)
    }

    /// The same, in a workspace that is kept from one round of adjustment to the next.
    #[doc(hidden)]
    pub fn adjust_in<F: Factors>(
        &mut self,
        workspace: &mut Workspace,
        factors: &mut F,
        offset_sigma: Option<f64>,
        options: &Options,
    ) -> Result<Summary, Error> {
        let mut state = State::of(self, factors.clone());
        let summary = workspace.solve(&Adjustment::new(self, factors, offset_sigma)?, &mut state, options)?;
        *factors = state.factors;
        let readings = self.observations.iter_mut().filter_map(|seen| seen.measurement.depth.as_mut());
        for reading in readings.filter(|_| offset_sigma.is_some()) {
            let growth = (1.0 - state.depth_offset * reading.depth_m).recip();
            (reading.depth_m, reading.sigma_m) =
                (reading.depth_m * growth, reading.sigma_m * growth * growth);
        }
        state.graph.store(&mut self.graph);
        (self.landmarks, self.distortion, self.readout_s) =
            (state.landmarks, state.distortion, state.readout_s);
        Ok(summary)
    }

    /// The present error of each observation, by which to drop outliers.
    pub fn misfits(&self) -> Result<Vec<Misfit>, Error> {
        self.check_indices()?;
        let misfit = |seen: &Observation| {
            let view = View {
                camera: &self.camera,
                world_from_camera: &self.graph.poses[seen.pose],
                distortion: &self.distortion,
                depth_offset: 0.0,
                readout_s: self.readout_s,
            };
            view.misfit(&self.landmarks[seen.landmark], &seen.measurement)
        };
        Ok(self.observations.iter().map(misfit).collect())
    }

    fn check_indices(&self) -> Result<(), Error> {
        Error::check_indices("pose", self.observations.iter().map(|seen| seen.pose), self.graph.poses.len())?;
        Error::check_indices(
            "landmark",
            self.observations.iter().map(|seen| seen.landmark),
            self.landmarks.len(),
        )
    }
}

#[derive(Clone)]
struct State<F> {
    factors: F,
    graph: GraphState,
    distortion: DepthDistortion,
    readout_s: f64,
    depth_offset: f64,
    landmarks: Vec<Point>,
}

impl<F> State<F> {
    fn of(bundle: &Bundle, factors: F) -> Self {
        Self {
            factors,
            graph: GraphState::of(&bundle.graph),
            distortion: bundle.distortion,
            readout_s: bundle.readout_s,
            depth_offset: 0.0,
            landmarks: bundle.landmarks.clone(),
        }
    }
}

/// The pose graph's blocks come first, then the distortion, the readout time, the depth's offset, the landmarks and the factors' own.
struct Adjustment<'a, F> {
    factors: &'a F,
    offset_sigma: Option<f64>,
    bundle: &'a Bundle,
    graph: GraphProblem<'a>,
    distortion_block: usize,
}

impl<'a, F> Adjustment<'a, F> {
    fn new(bundle: &'a Bundle, factors: &'a F, offset_sigma: Option<f64>) -> Result<Self, Error> {
        bundle.check_indices()?;
        let graph = GraphProblem::new(&bundle.graph)?;
        Ok(Self { factors, offset_sigma, bundle, distortion_block: graph.blocks().len(), graph })
    }
}

impl<F: Factors> Problem for Adjustment<'_, F> {
    type State = State<F>;

    fn blocks(&self) -> Vec<Block> {
        let mut blocks = self.graph.blocks();
        blocks.push(self.bundle.distortion_sigma.map_or(Block::Fixed, |_| Block::Free(5)));
        blocks.push(self.bundle.readout_sigma_s.map_or(Block::Fixed, |_| Block::Free(1)));
        blocks.push(self.offset_sigma.map_or(Block::Fixed, |_| Block::Free(1)));
        blocks.extend(self.bundle.landmarks.iter().map(|_| Block::Point));
        blocks.extend(self.factors.blocks());
        blocks
    }

    fn linearise(&self, state: &State<F>, terms: &mut impl Accumulator) {
        let Bundle { camera, observations, loss, distortion_sigma, readout_sigma_s, .. } = self.bundle;
        self.graph.linearise(&state.graph, terms);
        state.factors.linearise(
            state.graph.poses(),
            self.distortion_block + 3 + state.landmarks.len(),
            terms,
        );
        for seen in observations {
            let view = View {
                camera,
                world_from_camera: &state.graph.poses()[seen.pose],
                distortion: &state.distortion,
                depth_offset: state.depth_offset,
                readout_s: state.readout_s,
            };
            let unknowns = Unknowns {
                pose: Some(seen.pose),
                point: Some(self.distortion_block + 3 + seen.landmark),
                distortion: Some(self.distortion_block),
                depth_offset: self.offset_sigma.map(|_| self.distortion_block + 2),
                readout: Some(self.distortion_block + 1),
            };
            view.add(&state.landmarks[seen.landmark], &seen.measurement, unknowns, *loss, terms);
        }
        if let &Some(sigma) = distortion_sigma {
            let (residual, jacobian) =
                (Vector5::from(state.distortion.coefficients) / sigma, Matrix5::<f64>::identity() / sigma);
            terms.add(&residual, &[(self.distortion_block, jacobian.as_slice())], Loss::Squared);
        }
        let singles = [(1, *readout_sigma_s, state.readout_s), (2, self.offset_sigma, state.depth_offset)];
        for (block, sigma, value) in singles.into_iter().filter_map(|it| Some((it.0, it.1?, it.2))) {
            let jacobian = (self.distortion_block + block, &[sigma.recip()][..]);
            terms.add(&Vector1::new(value / sigma), &[jacobian], Loss::Squared);
        }
    }

    fn apply(&self, state: &mut State<F>, block: usize, step: &[f64]) {
        match block.checked_sub(self.distortion_block) {
            None => self.graph.apply(&mut state.graph, block, step),
            Some(0) => state
                .distortion
                .coefficients
                .iter_mut()
                .zip(step)
                .for_each(|(value, change)| *value += change),
            Some(1) => state.readout_s += step[0],
            Some(2) => state.depth_offset += step[0],
            Some(after) => match state.landmarks.get_mut(after - 3) {
                Some(landmark) => *landmark += Vector::from_column_slice(step),
                None => state.factors.apply(after - 3 - state.landmarks.len(), step),
            },
        }
    }
}
