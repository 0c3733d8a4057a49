//! Why a correction is not made.

use smalti_sdk::geometry::least_squares;

/// Why there is no correction.
#[derive(Debug)]
pub enum Refusal {
    /// There is too little to move, or too little to move it by.
    TooSmall,
    /// It would fit badly, for this reason.
    Misfit(String),
}

pub type Outcome<T> = Result<T, Refusal>;

impl From<least_squares::Error> for Refusal {
    fn from(error: least_squares::Error) -> Self {
        Self::Misfit(error.to_string())
    }
}

impl From<smalti_sdk::Error> for Refusal {
    fn from(error: smalti_sdk::Error) -> Self {
        Self::Misfit(error.to_string())
    }
}
