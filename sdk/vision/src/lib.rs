//! Sparse vision for smalti: features, matching, two-view geometry, PnP, triangulation and bundle adjustment.
//!
//! Images are undistorted, and every pixel position is in the full image, with pixel centres at
//! integers. Nothing here does I/O, touches the GPU or starts a thread, and all randomness is seeded.

mod bundle;
mod distortion;
mod features;
mod image;
#[doc(hidden)]
pub mod lanes;
mod matching;
mod measurement;
mod patch;
mod pnp;
mod suppression;
#[cfg(test)]
mod synthetic;
mod triangulation;
mod two_view;

pub use bundle::{Bundle, Factors, Observation};
pub use distortion::DepthDistortion;
pub use features::{Descriptor, DetectOptions, Feature, detect};
pub use image::{GreyImage, Pyramid, brightness};
#[doc(hidden)]
pub use matching::DescriptorColumns;
pub use matching::{Match, MatchOptions, Projection, match_by_projection, match_exhaustively};
pub use measurement::{Depth, Measurement, Misfit};
pub use patch::{Patch, PatchMatch, patch_warp};
pub use pnp::{Correspondence, Location, PnpOptions, locate, refine_location};
pub use suppression::suppress_landmarks;
pub use triangulation::triangulate;
pub use two_view::{Homography, PixelPair, RelativePose, relative_poses, relative_rotation};

/// A position in an image: column, then row.
pub type Pixel = smalti_geometry::nalgebra::Point2<f64>;
