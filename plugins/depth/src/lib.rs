//! Depth nodes: clipping, filtering and pyramids.
