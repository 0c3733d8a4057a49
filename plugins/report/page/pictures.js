// The small pictures: the last input and its prediction, the grid, and a height map's free space and level of detail.

import { byId, html } from "./dom.js";
import { cameraAt } from "./frames.js";
import { Orbit } from "./orbit.js";
import { extentOf, placed } from "./scene.js";
import { axesOf } from "./vectors.js";

/** @import { Account, Track } from "./types.js" */
/** @import { Piece } from "./scene.js" */
/** @import { Viewer } from "./viewer.js" */

const PICTURE_WIDTH = 400;
/** A picture that the page has to draw itself is drawn at most this often. */
const REDRAW_MS = 1000;

export class Pictures {
  #viewer;
  /** @type {Map<string, HTMLElement>} */
  #shown = new Map();
  #drawnAt = -Infinity;

  /** @param {Viewer} viewer */
  constructor(viewer) {
    this.#viewer = viewer;
  }

  /**
   * @param {Account} account
   * @param {boolean} isLive
   */
  update({ pictures, track }, isLive) {
    const images = {
      "Last input": pictures.colour,
      Depth: pictures.depth,
      Prediction: pictures.prediction,
      "Predicted normals": pictures.normals,
    };
    for (const [caption, url] of Object.entries(images)) {
      if (url) this.#slot(caption, "img").setAttribute("src", url);
    }
    const scene = this.#viewer.shown?.scene;
    const [grid, piece] = [scene?.model.grid?.data, scene?.pieces[0]];
    if (grid) {
      const image = this.#slot(grid.file, "img", () => this.#viewer.showGrid());
      Object.assign(image, { src: grid.image, className: "cells" });
    }
    if (!piece?.surface?.heights || (isLive && performance.now() < this.#drawnAt + REDRAW_MS)) return;
    this.#drawnAt = performance.now();
    if (!pictures.prediction) this.#predict(track, piece);
    const above = new Orbit(extentOf([piece]), 4 / 3, "plan").eye(PICTURE_WIDTH, (PICTURE_WIDTH * 3) / 4);
    for (const mode of ["Free space", "Level of detail"]) {
      this.#viewer.paint(this.#slot(mode, "canvas", () => this.#viewer.setMode(mode)), above, mode);
    }
  }

  /**
   * A height fuser predicts nothing, so the map is drawn from the newest pose.
   * @param {Track} track
   * @param {Piece} piece
   */
  #predict(track, piece) {
    const { camera, spans } = track;
    const newest = cameraAt(track, { frame: spans.at(-1)?.frames[1] ?? 0, is_earlier: false });
    if (newest?.path.segment !== piece.segment || !camera) return;
    const scale = PICTURE_WIDTH / camera.width;
    const eye = {
      position: placed(piece, newest.pose),
      axes: axesOf(newest.pose).map((axis) => placed({ room: piece.room, offset: [0, 0, 0] }, axis)),
      focal: camera.fx * scale,
      width: PICTURE_WIDTH,
      height: Math.ceil(camera.height * scale),
    };
    this.#viewer.paint(this.#slot("Prediction", "canvas"), eye, "Colour");
  }

  /**
   * The element of a picture, which is added when it is first needed.
   * @template {"img" | "canvas"} Tag
   * @param {string} caption
   * @param {Tag} tag
   * @param {() => void} [enlarge] Shows it in the 3D view.
   */
  #slot(caption, tag, enlarge) {
    if (!this.#shown.has(tag + caption)) {
      const picture = html(tag, { role: "img", "aria-label": caption });
      const frame = enlarge ? html("button", { title: "Show it in the map" }, picture) : picture;
      frame.onclick = () => {
        enlarge?.();
        if (enlarge) byId("stage").scrollIntoView({ block: "nearest" });
      };
      this.#shown.set(tag + caption, picture);
      byId("pictures").append(html("figure", {}, frame, html("figcaption", {}, caption)));
    }
    return /** @type {HTMLElementTagNameMap[Tag]} */ (this.#shown.get(tag + caption));
  }
}
