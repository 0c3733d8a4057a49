//! The ports that every source of priors has, so that any can replace any other.

use smalti_sdk::messages::{CameraPose, Frame};
use smalti_sdk::prelude::*;

use crate::Priors;

pub const FRAME: Wired<Frame> = Wired::new("frame", "Each frame, as the source gives it.");
pub const ODOMETRY: Wired<CameraPose> = Wired::new("odometry", "Each frame's pose by dense odometry.");
pub const PRIORS: Output<Priors> = Output::new("priors", "The priors, when the input has ended.");

pub const PRIOR_SOURCE: &[Port] = ports![FRAME, ODOMETRY, PRIORS];
