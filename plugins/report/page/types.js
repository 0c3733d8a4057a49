// The two documents that the Rust side writes, and the types that several modules share.

/** @typedef {number[]} Vector Three numbers. */

/**
 * @typedef {object} Account See `src/account.rs`.
 * @property {Run} run
 * @property {Track} track
 * @property {string} folder
 * @property {Record<"colour" | "depth" | "prediction" | "normals", string | null>} pictures
 * @property {Record<string, string[][]>} params
 * @property {{run: string, model: number | null, report: string | null} | null} serving Null in a file.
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
 * @typedef {object} Track See `src/track/mod.rs`.
 * @property {{width: number, height: number, fx: number, fy: number} | null} camera
 * @property {boolean} is_numbered
 * @property {{segment: number, name: string, frames: number}[]} pieces
 * @property {number} piece_count
 * @property {string[]} visits
 * @property {Path[]} paths
 * @property {number} length_m
 * @property {{is_join: boolean, segment: number, ends: (Moment & {position: Vector})[]}[]} loops
 * @property {number} loop_count
 * @property {Span[]} spans
 * @property {number} frames
 * @property {number} lost
 */

/** @typedef {{segment: number, visit: number, is_earlier: boolean, stretches: Pose[][]}} Path */
/** @typedef {number[]} Pose A position, a quaternion's x, y, z and w, and the frame's number. */
/** @typedef {{frame: number, is_earlier: boolean}} Moment A frame of this run, or of the saved map. */

/**
 * @typedef {object} Span
 * @property {number[]} frames
 * @property {number[]} times
 * @property {number | null} inlier_share
 * @property {number | null} residual_m
 * @property {number} lost
 * @property {number} apart
 * @property {number} carried
 */

/**
 * @typedef {object} ModelData See `src/model/mod.rs`.
 * @property {boolean} is_final
 * @property {SurfaceData[]} surfaces
 * @property {TexturedData | null} textured
 * @property {GridData | null} grid
 * @property {Photo[]} photos
 */

/**
 * @typedef {object} SurfaceData
 * @property {number} segment
 * @property {Vector} origin
 * @property {number} step_m
 * @property {number} total
 * @property {{up: Vector, spacings_m: number[], floor: {height_m: number, threshold_m: number}} | null} heights
 * @property {string} vertices
 * @property {string} triangles
 */

/**
 * @typedef {object} TexturedData
 * @property {Vector} origin
 * @property {number} step_m
 * @property {number} total
 * @property {string} vertices
 * @property {string} indices
 * @property {string} image
 */

/**
 * @typedef {object} GridData
 * @property {string} file
 * @property {Vector} corner
 * @property {Vector[]} axes
 * @property {number} resolution_m
 * @property {number[]} size
 * @property {boolean} is_thinned
 * @property {string} image
 */

/** @typedef {Moment & {picture: string, mask: string | null, masked: number[]}} Photo */

/**
 * @typedef {object} Eye A camera.
 * @property {Vector} position
 * @property {Vector[]} axes Right, down and forward.
 * @property {number} focal In pixels, as the next two are. In an orthographic eye, the pixels to a metre.
 * @property {number} width
 * @property {number} height
 * @property {boolean} [isOrthographic]
 */

export {};
