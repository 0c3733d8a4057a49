// Draws lines, dots and words at points in space, on a 2D canvas.

import { least, pixelOf } from "./vectors.js";

/** @import { Eye, Vector } from "./types.js" */

const OUTLINE = "rgb(8 10 16 / 70%)";
const LABEL_HEIGHT = 20;

export class Sketch {
  #context;
  #eye;
  #near;

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {Eye} eye In the page's pixels.
   * @param {number} size About the diagonal of all that is drawn.
   */
  constructor(context, eye, size) {
    this.#context = context;
    this.#eye = eye;
    this.#near = size / 1000;
  }

  /**
   * @param {Vector[][]} lines
   * @param {string} colour
   * @param {number} width
   */
  lines(lines, colour, width) {
    const context = this.#begin({ strokeStyle: colour, lineWidth: width });
    for (const line of lines) {
      const pixels = line.map((point) => this.#pixel(point));
      pixels.forEach((pixel, index) => pixel && context[pixels[index - 1] ? "lineTo" : "moveTo"](pixel[0], pixel[1]));
    }
    context.stroke();
  }

  /**
   * The same with a dark edge, which shows on any map.
   * @param {Vector[][]} lines
   * @param {string} colour
   * @param {number} width
   */
  edgedLines(lines, colour, width) {
    this.lines(lines, OUTLINE, width + 2.5);
    this.lines(lines, colour, width);
  }

  /**
   * @param {Vector[]} corners
   * @param {string} colour
   */
  area(corners, colour) {
    const [context, pixels] = [this.#begin({ fillStyle: colour }), corners.map((corner) => this.#pixel(corner))];
    if (pixels.every((pixel) => pixel !== null)) pixels.forEach(([x, y]) => context.lineTo(x, y));
    context.fill();
  }

  /**
   * Those of the points that are at least this many pixels from all before them.
   * @param {Vector[]} points
   * @param {number} spacing
   */
  spaced(points, spacing) {
    /** @type {Vector[]} */
    const taken = [];
    return points.filter((point) => {
      const pixel = this.#pixel(point);
      return pixel && taken.every(([x, y]) => Math.hypot(x - pixel[0], y - pixel[1]) >= spacing) && taken.push(pixel);
    });
  }

  /**
   * Of the middles of a line's parts, the one that is lowest in the picture.
   * @param {Vector[]} line
   */
  lowest(line) {
    const middles = line.slice(1).map((point, index) => point.map((at, axis) => (at + line[index][axis]) / 2));
    return least(middles, (middle) => -(this.#pixel(middle)?.[1] ?? -Infinity)) ?? line[0];
  }

  /**
   * @param {Vector} point
   * @param {string} colour
   * @param {number} radius
   * @param {string} [sign] A character within it.
   */
  dot(point, colour, radius, sign = "") {
    const [x, y] = this.#pixel(point) ?? [NaN, NaN];
    const context = this.#begin({ fillStyle: colour, strokeStyle: OUTLINE, lineWidth: 1.5 });
    context.arc(x, y, radius, 0, 2 * Math.PI);
    context.fill();
    context.stroke();
    this.#begin({ fillStyle: "#0b0e14" }).fillText(sign, x, y + 0.5);
  }

  /**
   * Words on a plate, which is kept within the picture while its point is.
   * @param {Vector} point
   * @param {string} text
   * @param {string} colour
   * @param {number} rise In pixels.
   */
  label(point, text, colour, rise) {
    const [{ width, height }, pixel] = [this.#eye, this.#pixel(point)];
    if (!pixel || 2 * Math.abs(pixel[0]) > width || 2 * Math.abs(pixel[1]) > height) return;
    const context = this.#begin({ fillStyle: "rgb(13 16 23 / 88%)" });
    const length = context.measureText(text).width + 14;
    const x = Math.min(Math.max(pixel[0], (length - width) / 2), (width - length) / 2);
    const y = Math.min(Math.max(pixel[1] - rise, (LABEL_HEIGHT - height) / 2), (height - LABEL_HEIGHT) / 2);
    context.roundRect(x - length / 2, y - LABEL_HEIGHT / 2, length, LABEL_HEIGHT, 6);
    context.fill();
    this.#begin({ fillStyle: colour }).fillText(text, x, y + 0.5);
  }

  /** @param {Partial<CanvasRenderingContext2D>} style */
  #begin(style) {
    const context = this.#context;
    const { width, height } = context.canvas;
    context.setTransform(width / this.#eye.width, 0, 0, height / this.#eye.height, width / 2, height / 2);
    context.beginPath();
    const usual = { lineJoin: "round", lineCap: "round", textAlign: "center", textBaseline: "middle" };
    return Object.assign(context, usual, { font: "600 12px Inter, system-ui, sans-serif" }, style);
  }

  /** @param {Vector} point */
  #pixel(point) {
    const pixel = pixelOf(this.#eye, point);
    return pixel[2] > this.#near ? pixel : null;
  }
}
