// Vectors in three dimensions, and a few statistics.

/** @import { Eye, Vector } from "./types.js" */

/** @type {(a: Vector, b: Vector) => number} */
export const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** @type {(a: Vector, b: Vector) => Vector} */
export const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];

/** @type {(a: Vector, factor: number) => Vector} */
export const times = (a, factor) => [a[0] * factor, a[1] * factor, a[2] * factor];

/** @type {(a: Vector, b: Vector, factor?: number) => Vector} */
export const plus = (a, b, factor = 1) => [a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor];

/** @type {(all: Vector[]) => Vector} */
export const sum = (all) => all.reduce((total, each) => plus(total, each), [0, 0, 0]);

/** @type {(a: Vector) => Vector} */
export const unit = (a) => times(a, 1 / (Math.hypot(...a) || 1));

/** @type {(axes: Vector[], amounts: Vector) => Vector} */
export const along = (axes, amounts) => sum(axes.map((axis, index) => times(axis, amounts[index])));

/** @type {(eye: Eye, point: Vector) => Vector} */
export const seenFrom = (eye, point) => eye.axes.map((axis) => dot(axis, plus(point, eye.position, -1)));

/**
 * Where an eye sees a point: pixels right of its middle and below it, and the depth.
 * @param {Eye} eye
 * @param {Vector} point
 */
export function pixelOf(eye, point) {
  const [x, y, depth] = seenFrom(eye, point);
  const scale = eye.isOrthographic ? eye.focal : eye.focal / depth;
  return [x * scale, y * scale, depth];
}

/**
 * The inverse of that.
 * @param {Eye} eye
 * @param {Vector} pixel
 */
export function pointAt(eye, [x, y, depth]) {
  const scale = eye.isOrthographic ? eye.focal : eye.focal / depth;
  return plus(eye.position, along(eye.axes, [x / scale, y / scale, depth]));
}

/**
 * The item for which a measure is least, unless there is none.
 * @template Item
 * @param {Item[]} items
 * @param {(item: Item) => number} measure
 */
export function least(items, measure) {
  const measures = items.map(measure);
  return items.at(measures.reduce((best, it, index) => (it < measures[best] ? index : best), 0));
}

/**
 * The right, down and forward of a pose's camera.
 * @param {number[]} pose
 */
export function axesOf([, , , x, y, z, w]) {
  return [
    [1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)],
    [2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)],
    [2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)],
  ];
}

/**
 * The range of the values, without this share of them at either end.
 * @param {number[]} values
 * @param {number} strays
 */
export function bulk(values, strays) {
  const sorted = Float64Array.from(values).sort();
  const rank = Math.floor(sorted.length * strays);
  return [sorted[rank] ?? 0, sorted[sorted.length - 1 - rank] ?? 0];
}
