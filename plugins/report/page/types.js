// The two documents that the Rust side writes, and the types that several modules share.

/** @typedef {number[]} Vector Three numbers. */

/**
 * @typedef {object} Account See `src/account.rs`.
 * @property {Run} run
 * @property {Track} track
 * @property {Record<"colour" | "depth" | "prediction" | "normals", string | null>} pictures
 * @property {number | null} live_model The number of the model on offer, or null once the run is over.
 */

/**
 * @typedef {object} Run The SDK's `RunInfo`.
 * @property {string} version
 * @property {string} command
 * @property {string} about
 * @property {string | null} device
 * @property {number} seconds
 * @property {number | null} peak_memory_mib
 * @property {number} frames
 * @property {number | null} expected_frames
 * @property {boolean} interrupted
 * @property {string[]} errors
 * @property {{node: string | null, message: string, count: number}[]} warnings
 * @property {{grade: string, reasons: string[]}} verdict
 * @property {Record<string, number>} figures
 * @property {Record<string, string>} files
 * @property {GraphNode[]} nodes
 * @property {GraphEdge[]} edges
 */

/**
 * @typedef {object} GraphNode
 * @property {string} name
 * @property {string} node_type
 * @property {number} ticks
 * @property {number} tick_seconds
 * @property {number} longest_tick_seconds
 * @property {number} build_seconds
 * @property {number} finish_seconds
 * @property {Record<string, number>} counters
 */

/** @typedef {{from: number, output: string, to: number, input: string, delay: number}} GraphEdge */

/**
 * @typedef {object} Track See `src/track.rs`.
 * @property {{width: number, height: number, fx: number, fy: number} | null} camera
 * @property {number[][]} poses
 * @property {number} length_m
 * @property {{time: number, ends: Vector[]}[]} loops
 * @property {number} loop_count
 * @property {Span[]} spans
 * @property {number} frames
 * @property {number} lost
 */

/** @typedef {{time: number, inlier_share: number | null, residual_m: number | null, lost: number}} Span */

/**
 * @typedef {object} ModelData See `src/model/mod.rs`.
 * @property {Vector} origin
 * @property {number} step_m
 * @property {number} total
 * @property {{up: Vector, spacings_m: number[], floor: {height_m: number, threshold_m: number}} | null} heights
 * @property {string} vertices
 * @property {string} triangles
 */

/**
 * @typedef {object} Eye A pinhole camera in the world.
 * @property {Vector} position
 * @property {Vector[]} axes Right, down and forward.
 * @property {number} focal In pixels, as the next two are.
 * @property {number} width
 * @property {number} height
 */

export {};
