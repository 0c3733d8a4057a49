//! Fusion nodes, which own the map.
