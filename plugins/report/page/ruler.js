// Measures between two points of the map, and shows a plan's scale bar.

import { arrowOf } from "./controls.js";
import { byId, html, isPressed, setPressed, show } from "./dom.js";
import { distance, isScaleKnown, measured, roundStep } from "./format.js";
import { placed, unplaced } from "./scene.js";
import { plus, pointAt, times } from "./vectors.js";

/** @import { Piece, Scene } from "./scene.js" */
/** @import { Sketch } from "./sketch.js" */
/** @import { Eye, Vector } from "./types.js" */

const RULER_COLOUR = "#ff9df0";
/** An arrow key moves the crosshair by this many pixels; with shift, by one. */
const CROSSHAIR_STEP = 12;
/** A scale bar is at least this many pixels long, and under two and a half times that. */
const LEAST_BAR = 60;

export class Ruler {
  /**
   * Each is in its piece's own world, so that it stays on the map however that is laid out.
   * @type {{segment: number, position: Vector}[]}
   */
  #ends = [];
  #hasMissed = false;
  /**
   * Where Enter picks, once a key has been used.
   * @type {number[] | null}
   */
  #crosshair = null;
  #onChange;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
    byId("measure").onclick = (event) => {
      this.#turn(!this.isOn);
      // A click that a key made has no count.
      if (!this.isOn || event.detail) return;
      this.#crosshair = [0, 0];
      byId("view").focus();
    };
  }

  get isOn() {
    return isPressed("measure");
  }

  /** @param {{piece: Piece, point: Vector} | undefined} hit The point is in the scene. */
  add(hit) {
    this.#hasMissed = !hit;
    const kept = this.#ends.length === 1 ? this.#ends : [];
    this.#ends = hit ? [...kept, { segment: hit.piece.segment, position: unplaced(hit.piece, hit.point) }] : kept;
    this.#onChange();
  }

  /**
   * Says whether it has used the key.
   * @param {KeyboardEvent} event
   * @param {(pixel: number[]) => void} pick
   */
  key({ key, shiftKey }, pick) {
    const [arrow, at, view] = [arrowOf(key), this.#crosshair ?? [0, 0], byId("view")];
    if (!this.isOn || !(arrow || ["Enter", " ", "Escape"].includes(key))) return false;
    this.#crosshair = [view.clientWidth / 2 - 1, view.clientHeight / 2 - 1].map((reach, axis) => {
      const moved = at[axis] + (arrow?.[axis] ?? 0) * (shiftKey ? 1 : CROSSHAIR_STEP);
      return Math.min(Math.max(moved, -reach), reach);
    });
    if (key === "Escape") this.#turn(false);
    else if (arrow) this.#onChange();
    else pick(at);
    return true;
  }

  /**
   * @param {Sketch} sketch
   * @param {Eye} eye
   * @param {Scene} scene
   */
  draw(sketch, eye, scene) {
    const points = this.#ends.flatMap(({ segment, position }) =>
      scene.pieces.filter((piece) => piece.segment === segment).map((piece) => placed(piece, position)),
    );
    const [a, b] = points;
    if (b && this.#ends[0].segment === this.#ends[1].segment) {
      const [x, y, z] = plus(b, a, -1);
      const length = measured(Math.hypot(x, y, eye.isOrthographic ? 0 : z));
      const parts = `${measured(Math.hypot(x, y))} across, ${measured(Math.abs(z))} up`;
      const caveat = isScaleKnown() ? "" : "; the scale is unknown";
      sketch.edgedLines([points], RULER_COLOUR, 2);
      sketch.label(times(plus(a, b), 0.5), length, RULER_COLOUR, 16);
      show("ruler", html("b", {}, length), ` ${eye.isOrthographic ? "on the level" : parts}`, caveat);
    } else {
      show("ruler", ...(this.isOn ? [this.#advice(points.length)] : []));
    }
    points.forEach((point) => sketch.dot(point, RULER_COLOUR, 4));
    if (this.#crosshair) {
      const [x, y] = this.#crosshair;
      const arm = (/** @type {number[]} */ [i, j]) => [4, 12].map((by) => pointAt(eye, [x + i * by, y + j * by, 1e9]));
      sketch.edgedLines([[1, 0], [-1, 0], [0, 1], [0, -1]].map(arm), "#fff", 1.5);
    }
  }

  /** @param {number} count The points so far. */
  #advice(count) {
    if (count === 2) return "Those points are in two pieces, and how far apart the pieces are is not known.";
    const how = this.#crosshair ? ": arrow keys move the crosshair, and Enter picks" : "";
    return `${this.#hasMissed ? "Nothing is mapped there. " : ""}Pick the ${count ? "second" : "first"} point${how}.`;
  }

  /** @param {boolean} isOn */
  #turn(isOn) {
    setPressed("measure", isOn);
    byId("view").classList.toggle("measuring", isOn);
    [this.#ends, this.#hasMissed, this.#crosshair] = [[], false, null];
    this.#onChange();
  }
}

/**
 * Only a plan has one scale all over.
 * @param {Eye} eye
 */
export function showScaleBar(eye) {
  const length = roundStep(LEAST_BAR / eye.focal);
  const bar = [html("i", { style: `width: ${length * eye.focal}px` }), distance(length)];
  show("bar", ...(eye.isOrthographic ? bar : []));
}
