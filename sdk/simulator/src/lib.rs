//! Synthetic RGB-D recordings with exact ground truth.
