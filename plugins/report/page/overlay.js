// The lines round the map: the ground under it, and over it the paths, the loops and the frames that matter.

import { counted, roundStep } from "./format.js";
import { cameraAt } from "./frames.js";
import { visitColour } from "./modes.js";
import { footprintOf, placed } from "./scene.js";
import { along, axesOf, plus } from "./vectors.js";

/** @import { Layers } from "./layers.js" */
/** @import { Extent, Piece, Scene } from "./scene.js" */
/** @import { Sketch } from "./sketch.js" */
/** @import { Moment, Path, Track } from "./types.js" */

const LOOP_COLOUR = "#5ee6ff";
const LOST_COLOUR = "#ff6b6b";
const WARNING_COLOUR = "#ffc53d";
/** The path changes colour this many times, from yellow to red. */
const SHADES = 48;
/** A camera is drawn this long, as a share of the map's size. */
const CAMERA_SIZE = 0.028;
/** The dots of photographs are at least this many pixels apart, or they would hide the path. */
const PHOTO_SPACING = 20;
/** With more pieces in view than this, their names go without their frames. */
const MOST_LONG_NAMES = 4;
const [RESULT_COLOUR, PIECE_COLOUR] = ["#3ecfad", "#b59cff"];

/** @type {(share: number) => string} */
const pathColour = (share) => `hsl(${48 - 62 * share} 100% ${62 + 2 * share}%)`;

/** @type {(extent: Extent) => number} */
export const groundStep = (extent) => roundStep(extent.size / 20);

/**
 * @param {Sketch} sketch
 * @param {Extent} extent
 * @param {number} height
 */
export function drawGround(sketch, extent, height) {
  const step = groundStep(extent);
  const [x, y] = extent.spans.map(([low, high]) => Math.round((low + high) / 2 / step) * step);
  const reach = Math.ceil((0.8 * extent.size) / step);
  const at = (/** @type {number} */ i, /** @type {number} */ j) => [x + i * step, y + j * step, height];
  for (let i = -reach; i < reach; i++) {
    for (let j = -reach; j < reach; j++) {
      const strength = 0.2 * (1 - Math.hypot(i + 0.5, j + 0.5) / reach);
      if (strength > 0) sketch.lines([[at(i + 1, j), at(i, j), at(i, j + 1)]], `rgb(150 170 210 / ${strength})`, 1);
    }
  }
}

/**
 * Frames each piece, so that pieces side by side are not taken for one map.
 * @param {Sketch} sketch
 * @param {Piece[]} pieces Those that are shown.
 * @param {Scene} scene
 */
export function drawFootprints(sketch, pieces, scene) {
  for (const piece of scene.pieces.length > 1 ? pieces : []) {
    const colour = piece === scene.pieces[0] ? RESULT_COLOUR : PIECE_COLOUR;
    sketch.area(footprintOf(piece), `${colour}1c`);
    sketch.lines([footprintOf(piece)], colour, 1.2);
  }
}

export class Overlay {
  #sketch;
  #track;
  #layers;
  #cameraLength;
  /** @type {Map<number, Piece>} */
  #pieces;

  /**
   * @param {Sketch} sketch
   * @param {{scene: Scene, track: Track, extent: Extent}} shown
   * @param {Layers} layers
   */
  constructor(sketch, { scene, track, extent }, layers) {
    this.#sketch = sketch;
    this.#track = track;
    this.#layers = layers;
    this.#cameraLength = CAMERA_SIZE * extent.size;
    this.#pieces = new Map(layers.piecesOf(scene).map((piece) => [piece.segment, piece]));
  }

  /**
   * @param {Moment[]} photographed
   * @param {number[]} marked The frames that warnings name.
   */
  drawPaths(photographed, marked) {
    const shown = this.#track.paths.flatMap((path) => {
      const piece = this.#pieceOf(path);
      return piece ? [{ path, piece }] : [];
    });
    shown.forEach(({ path, piece }) => this.#drawPath(path, piece));
    const cameras = photographed.flatMap((moment) => this.#camera(moment) ?? []).filter((it) => !it.isLost);
    const places = this.#sketch.spaced(cameras.map(({ piece, pose }) => placed(piece, pose)), PHOTO_SPACING);
    places.forEach((place) => this.#sketch.dot(place, "#fff", 2.2));
    shown.forEach(({ path, piece }) => path.is_earlier || this.#drawLosses(path, piece));
    for (const { piece, pose, isLost } of marked.flatMap((frame) => this.#camera({ frame, is_earlier: false }) ?? [])) {
      this.#sketch.dot(placed(piece, pose), isLost ? LOST_COLOUR : WARNING_COLOUR, 7, isLost ? "×" : "!");
    }
  }

  drawLoops() {
    for (const { segment, ends } of this.#track.loops) {
      const piece = this.#pieces.get(segment);
      const points = piece ? ends.map((end) => placed(piece, end.position)) : [];
      this.#sketch.lines([points], LOOP_COLOUR, 1);
      points.forEach((point) => this.#sketch.dot(point, LOOP_COLOUR, 3.2));
    }
  }

  /** @param {Moment | null} picked Without one, the newest camera is drawn. */
  drawCamera(picked) {
    const found = this.#camera(picked ?? { frame: this.#track.spans.at(-1)?.frames[1] ?? 0, is_earlier: false });
    if (!found) return;
    const { piece, pose, isLost } = found;
    const { camera } = this.#track;
    const [x, y] = camera ? [camera.width / camera.fx / 2, camera.height / camera.fy / 2] : [0.6, 0.45];
    const corners = [[0, 0, 0], [-x, -y, 1], [x, -y, 1], [x, y, 1], [-x, y, 1]];
    const length = this.#cameraLength * (picked ? 1.5 : 1);
    const [eye, a, b, c, d] = corners.map((it) => placed(piece, plus(pose, along(axesOf(pose), it), length)));
    const colour = picked && isLost ? LOST_COLOUR : "#fff";
    this.#sketch.edgedLines([[eye, a, b, eye, c, d, eye, b, c, d, a]], colour, 1.5);
    if (picked) this.#sketch.label(eye, `frame ${picked.frame}${isLost ? ": lost near here" : ""}`, colour, 22);
  }

  drawNames() {
    this.#track.pieces.forEach(({ segment, name, frames }, index) => {
      const piece = this.#pieces.get(segment);
      if (!piece || this.#track.pieces.length < 2) return;
      const text = frames && this.#pieces.size <= MOST_LONG_NAMES ? `${name} · ${counted(frames, "frame")}` : name;
      this.#sketch.label(this.#sketch.lowest(footprintOf(piece)), text, index ? PIECE_COLOUR : RESULT_COLOUR, 0);
    });
  }

  /**
   * Each of several visits has its own colour. A single one's tells the time.
   * @param {Path} path
   * @param {Piece} piece
   */
  #drawPath({ stretches, visit }, piece) {
    const { spans, visits } = this.#track;
    const [first, last] = [spans[0]?.frames[0] ?? 0, spans.at(-1)?.frames[1] ?? 0];
    const lines = stretches.map((poses) => poses.map((pose) => placed(piece, pose)));
    this.#sketch.edgedLines(lines, visitColour(visit), visits.length > 1 ? 2.5 : 2);
    if (visits.length > 1) return;
    stretches.forEach((poses, index) => {
      const length = Math.ceil(poses.length / SHADES);
      for (let start = 0; start < poses.length; start += length) {
        const colour = pathColour((poses[start][7] - first) / (last - first || 1));
        this.#sketch.lines([lines[index].slice(start, start + length + 1)], colour, 2.5);
      }
    });
  }

  /**
   * A stretch ends in a cross, unless its visit ends there too.
   * @param {Path} path
   * @param {Piece} piece
   */
  #drawLosses({ stretches, visit }, piece) {
    const { paths, spans } = this.#track;
    const starts = paths.filter((path) => path.visit > visit).map((path) => path.stretches[0][0][7]);
    const last = Math.min(...starts.map((frame) => frame - 1), spans.at(-1)?.frames[1] ?? 0);
    for (const end of stretches.map((poses) => poses[poses.length - 1])) {
      if (end[7] < last) this.#sketch.dot(placed(piece, end), LOST_COLOUR, 6, "×");
    }
  }

  /** @param {Path} path */
  #pieceOf(path) {
    return this.#layers.showsVisit(path.visit) ? this.#pieces.get(path.segment) : undefined;
  }

  /** @param {Moment} moment */
  #camera(moment) {
    const found = cameraAt(this.#track, moment);
    const piece = found && this.#pieceOf(found.path);
    return found && piece && { ...found, piece };
  }
}
