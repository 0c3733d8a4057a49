// A camera that circles a target in the scene. In a plan it looks straight down, and has no perspective.

import { along, bulk, cross, pixelOf, plus } from "./vectors.js";

/** @import { Extent } from "./scene.js" */
/** @import { Eye } from "./types.js" */
/** @typedef {"oblique" | "top" | "plan"} Angle */

/** The focal length, in heights of the view. */
const FOCAL = 1.9;
const RAD_PER_PIXEL = 0.006;
/** The share of the view that a fitted map fills. */
const FILL = 0.88;
/** A plan's eye is this many times the map's size above it, whatever the zoom. */
const PLAN_ALTITUDE = 3;

export class Orbit {
  /**
   * A view of the whole extent, in a picture of this width over height.
   * @param {Extent} extent
   * @param {number} aspect
   * @param {Angle} angle
   */
  constructor({ spans, points, size, bearing, elevation }, aspect, angle) {
    this.size = size;
    this.isPlan = angle === "plan";
    const [wide, deep] = spans.map(([low, high]) => high - low);
    this.bearing = angle === "oblique" ? bearing : wide >= deep === aspect >= 1 ? -Math.PI / 2 : 0;
    this.elevation = angle === "oblique" ? elevation : Math.PI / 2;
    this.target = spans.map(([low, high]) => (low + high) / 2);
    this.distance = 2 * size;
    // Perspective moves the outline as the camera comes nearer, so this takes a few rounds.
    for (let round = 0; round < 5 && points.length > 1; round++) {
      const eye = this.eye(aspect, 1);
      const seen = points.map((point) => pixelOf(eye, point));
      const [[left, right], [top, bottom]] = [0, 1].map((axis) => bulk(seen.map((it) => it[axis]), 0));
      this.slide([-(left + right) / 2, -(top + bottom) / 2], 1);
      const filled = Math.max((right - left) / aspect, bottom - top);
      this.distance = Math.max((this.distance * filled) / FILL, (this.isPlan ? 0.1 : 0.7) * size);
    }
  }

  /**
   * @param {number} width
   * @param {number} height
   * @returns {Eye}
   */
  eye(width, height) {
    const [cos, sin, flat] = [Math.cos(this.bearing), Math.sin(this.bearing), Math.cos(this.elevation)];
    const [forward, right] = [[-cos * flat, -sin * flat, -Math.sin(this.elevation)], [-sin, cos, 0]];
    return {
      position: plus(this.target, forward, this.isPlan ? -PLAN_ALTITUDE * this.size : -this.distance),
      axes: [right, cross(forward, right), forward],
      focal: (FOCAL * height) / (this.isPlan ? this.distance : 1),
      width,
      height,
      isOrthographic: this.isPlan,
    };
  }

  /**
   * A plan turns only about the vertical.
   * @param {number[]} pixels
   */
  turn([x, y]) {
    this.bearing -= x * RAD_PER_PIXEL;
    if (this.isPlan) return;
    this.elevation = Math.min(Math.max(this.elevation + y * RAD_PER_PIXEL, -Math.PI / 2), Math.PI / 2);
  }

  /**
   * @param {number[]} pixels
   * @param {number} height The view's.
   */
  slide([x, y], height) {
    this.target = plus(this.target, along(this.eye(1, 1).axes, [x, y, 0]), -this.distance / (FOCAL * height));
  }

  /**
   * @param {number} factor
   * @param {number[]} about The pixel that stays, from the view's middle and in heights of the view.
   */
  zoom(factor, about = [0, 0]) {
    const distance = Math.min(Math.max(this.distance * factor, this.size / 200), this.size * 20);
    this.slide(about.map((at) => at * (distance / this.distance - 1)), 1);
    this.distance = distance;
  }
}
