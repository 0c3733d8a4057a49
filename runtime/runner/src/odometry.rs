//! `--odometry` and `--mounting`.

use std::path::Path;

use miette::ensure;
use smalti_engine::Graph;

use crate::source;

/// The node that turns the poses into edges.
const NODE: &str = "odometry";

#[derive(clap::Args)]
#[command(next_help_heading = "Other odometry")]
pub struct OdometryArgs {
    /// Poses of the camera by a phone or a tracking camera, or of a robot by its wheels, to aid tracking
    #[arg(long, value_name = "FILE|TOPIC")]
    odometry: Option<String>,
    /// If those poses are a robot's: a file with robot_from_camera, such as the calibration.yaml of `floor`
    #[arg(long, value_name = "FILE", requires = "odometry")]
    mounting: Option<String>,
}

impl OdometryArgs {
    /// Sets the parameters that the flags stand for.
    pub fn apply(&self, graph: &mut Graph) -> miette::Result<()> {
        let Some(name) = self.odometry.as_deref() else { return Ok(()) };
        ensure!(
            graph.has_node(NODE),
            help =
                "use `rgbd` or `structure`; `floor` takes its wheels from `--set source.odometry_file=FILE`",
            "--odometry needs a node `{NODE}`, and this graph has none"
        );
        let is_topic = name.starts_with('/') && !Path::new(name).exists() && !name.contains('.');
        let (param, sensor) = match self.mounting {
            None => ("poses", "external"),
            Some(_) if is_topic => ("odometry_topic", "wheels"),
            Some(_) => ("odometry_file", "wheels"),
        };
        graph.set_param(source::NODE, param, name.into(), "--odometry")?;
        graph.set_param(NODE, "sensor", sensor.into(), "--odometry")?;
        if let Some(file) = self.mounting.as_deref() {
            graph.set_param(NODE, "mounting", file.into(), "--mounting")?;
        }
        Ok(())
    }
}
