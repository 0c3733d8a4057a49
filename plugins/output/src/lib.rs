//! Output nodes: trajectories, maps and pictures.
