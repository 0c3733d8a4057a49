//! Dense 3D mapping from a camera recording.

fn main() {}
