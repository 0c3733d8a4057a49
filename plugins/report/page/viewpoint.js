// Finds which way is up, and from where the map shows best.

import { along, axesOf, bulk, cross, dot, plus, sum, times, unit } from "./vectors.js";

/** @import { Sample, Surface } from "./model.js" */
/** @import { Pose, Vector } from "./types.js" */

/**
 * @typedef {object} Room A piece's own frame.
 * @property {Vector[]} axes Two along the walls, and up.
 * @property {Vector[]} spans The least and the greatest coordinate along each.
 * @property {number[]} heights Those of the surface alone, along up.
 * @property {Vector[]} points What a view of the whole must hold.
 * @property {number} size Its diagonal.
 * @property {number} bearing The angle round up from which the most surface faces the viewer.
 */

/** How far a camera is taken to look down, until level surfaces say otherwise. */
const USUAL_DIP_RAD = 0.4;
/** How far the first view is turned from facing a wall squarely. */
const OBLIQUITY_RAD = 0.62;
/** The sine of the angle by which a wall may seem to lean. */
const MOST_WALL_LEAN = 0.5;
export const LEAST_SIZE_M = 0.05;

/**
 * Two level directions along the walls, and up.
 * @param {Surface | undefined} surface
 * @param {Pose[]} poses
 * @param {boolean} isFlipped Whether the camera was upside down.
 */
export function levelAxes(surface, poses, isFlipped) {
  const sample = surface?.sample ?? [];
  return axesAround(surface, times(surface?.heights?.up ?? upOf(sample, poses), isFlipped ? -1 : 1));
}

/**
 * The same where up is known.
 * @param {Surface | undefined} surface
 * @param {Vector} up
 */
export function axesAround(surface, up) {
  const wall = wallOf(surface && !surface.heights ? surface.sample : [], up);
  return [wall, cross(up, wall), up];
}

/**
 * @param {Surface | undefined} surface
 * @param {Pose[]} poses
 * @param {Vector[]} axes
 * @returns {Room}
 */
export function roomOf(surface, poses, axes) {
  const sample = surface?.sample ?? [];
  const path = poses.map((pose) => pose.slice(0, 3));
  const inner = axes.map((axis) => bulk(sample.map((it) => dot(it.position, axis)), 0.002));
  const isInner = (/** @type {Vector} */ point) =>
    axes.every((axis, index) => dot(point, axis) >= inner[index][0] && dot(point, axis) <= inner[index][1]);
  const points = [...sample.map((it) => it.position).filter(isInner), ...path];
  const spans = axes.map((axis) => bulk(points.map((point) => dot(point, axis)), 0));
  const size = Math.max(Math.hypot(...spans.map(([low, high]) => high - low)), LEAST_SIZE_M);

  // A scan starts on its subject, so the first camera's side is preferred.
  const gaze = poses.length ? axesOf(poses[0])[2] : [0, 0, 0];
  const merit = (/** @type {number} */ bearing) => {
    const toViewer = along(axes, [Math.cos(bearing), Math.sin(bearing), 0.7]);
    const coverage = sample.reduce((total, it) => total + Math.max(dot(it.normal, toViewer), 0), 1);
    return coverage * (1 - 0.2 * dot(gaze, toViewer));
  };
  const bearings = [0, 1, 2, 3].flatMap((side) => [-1, 1].map((by) => (side * Math.PI) / 2 + by * OBLIQUITY_RAD));
  const merits = bearings.map(merit);
  const heights = sample.length ? inner[2] : spans[2];
  return { axes, spans, heights, points, size, bearing: bearings[merits.indexOf(Math.max(...merits))] };
}

/**
 * Starts from how the camera was held, and is drawn to the normals of floors and table tops, or else along the
 * walls. An axis of the world that is as good as level is taken exactly.
 * @param {Sample[]} sample
 * @param {Pose[]} poses
 */
function upOf(sample, poses) {
  const normals = sample.map((it) => it.normal);
  // In a camera's own world nothing faces along z, so this is ground seen from above.
  if (sum(normals)[2] > 0.6 * normals.length) return [0, 0, 1];
  const inCamera = [0, -Math.cos(USUAL_DIP_RAD), -Math.sin(USUAL_DIP_RAD)];
  let up = poses.length ? unit(sum(poses.map((pose) => along(axesOf(pose), inCamera)))) : [0, 0, 1];
  for (const cone of [0.72, 0.85, 0.95, 0.98]) {
    const level = normals.filter((normal) => Math.abs(dot(normal, up)) > cone);
    const upward = level.map((normal) => times(normal, Math.sign(dot(normal, up))));
    up = level.length > 0.03 * normals.length ? unit(sum(upward)) : alongWalls(up, normals);
  }
  return Math.max(...up.map(Math.abs)) > 0.9995 ? up.map(Math.round) : up;
}

/**
 * Turns a direction towards the planes of the surfaces that are about upright by it.
 * @param {Vector} up
 * @param {Vector[]} normals
 */
function alongWalls(up, normals) {
  const walls = normals.filter((normal) => Math.abs(dot(normal, up)) < MOST_WALL_LEAN);
  return unit(plus(up, sum(walls.map((normal) => times(normal, dot(normal, up)))), -1 / Math.max(walls.length, 1)));
}

/**
 * A level direction to which most upright surfaces are square. Four times a normal's bearing is the same for all
 * four walls of a room, so those angles can be averaged.
 * @param {Sample[]} sample
 * @param {Vector} up
 */
function wallOf(sample, up) {
  const axis = Math.abs(up[0]) < 0.7 ? [1, 0, 0] : [0, 1, 0];
  const x = unit(plus(axis, up, -dot(axis, up)));
  const y = cross(up, x);
  const votes = sample.map(({ normal }) => {
    const angle = 4 * Math.atan2(dot(normal, y), dot(normal, x));
    return times([Math.cos(angle), Math.sin(angle), 0], 1 - dot(normal, up) ** 2);
  });
  const [cos, sin] = sum(votes);
  const angle = Math.atan2(sin, cos) / 4;
  return along([x, y], [Math.cos(angle), Math.sin(angle)]);
}
