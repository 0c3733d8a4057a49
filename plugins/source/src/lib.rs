//! Source nodes: recordings and the simulator.
