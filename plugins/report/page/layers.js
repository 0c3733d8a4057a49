// What the view shows of the scene, and the buttons that choose it.

import { html, onPress, show } from "./dom.js";
import { figure } from "./format.js";
import { VERTEX_BYTES } from "./model.js";
import { visitColour } from "./modes.js";

/** @import { Surface } from "./model.js" */
/** @import { Scene } from "./scene.js" */
/** @import { Track } from "./types.js" */

export class Layers {
  /**
   * What the user has turned on or off.
   * @type {Map<string, boolean>}
   */
  #chosen = new Map();
  /** Whether the textured mesh shows all that the surfels do, and so takes their place at first. */
  #isMeshWhole = false;
  #visits = 1;

  /** @param {(key: string) => void} onChange */
  constructor(onChange) {
    onPress("layers", (key) => {
      this.turn(key, !this.isOn(key));
      onChange(key);
    });
  }

  /** @param {string} key */
  isOn(key) {
    const usual = { surface: !this.#isMeshWhole, textured: this.#isMeshWhole, grid: false }[key];
    return this.#chosen.get(key) ?? usual ?? true;
  }

  /**
   * The surfels and the mesh are the same surface twice, so one makes way for the other.
   * @param {string} key
   * @param {boolean} isOn
   */
  turn(key, isOn) {
    const twin = { surface: "textured", textured: "surface" }[key];
    this.#chosen.set(key, isOn);
    if (twin && isOn) this.#chosen.set(twin, false);
  }

  /** @param {number} visit */
  showsVisit(visit) {
    return this.isOn(`visit ${visit}`);
  }

  /** A bit for each. */
  get hiddenVisits() {
    const bits = Array.from({ length: this.#visits }, (_, visit) => (this.showsVisit(visit) ? 0 : 1 << visit));
    return bits.reduce((all, bit) => all | bit);
  }

  /** @param {Scene} scene */
  piecesOf({ pieces }) {
    return pieces.filter(({ segment }) => pieces.length === 1 || this.isOn(`piece ${segment}`));
  }

  /**
   * The mesh and the grid are of the result. Beside the mesh, the other pieces keep their surfels.
   * @param {Scene} scene
   */
  surfacesOf(scene) {
    const { textured, grid } = scene.model;
    const layers = this.piecesOf(scene).flatMap((piece) => {
      const isResult = piece === scene.pieces[0];
      const hasSurfels = this.isOn("surface") || (!isResult && this.isOn("textured"));
      const hasMesh = isResult && this.isOn("textured") && this.showsVisit(this.#visits - 1);
      const surfaces = [hasSurfels && piece.surface, hasMesh && textured, isResult && this.isOn("grid") && grid];
      return surfaces.flatMap((surface) => (surface ? [{ surface: /** @type {Surface} */ (surface), piece }] : []));
    });
    return layers.sort((a, b) => Number(a.surface === grid) - Number(b.surface === grid));
  }

  /**
   * @param {Scene} scene
   * @param {Track} track
   */
  update({ model, pieces }, track) {
    this.#visits = track.visits.length;
    this.#isMeshWhole = Boolean(model.textured) && this.#visits === 1;
    const [first] = model.surfaces.values();
    const kinds = [
      first && this.#button("surface", first.heights ? "Height map" : "Surfels"),
      model.textured && this.#button("textured", "Textured mesh"),
      model.grid && this.#button("grid", "Grid"),
      track.paths.length > 0 && this.#button("path", "Path"),
      track.loops.length > 0 && this.#button("loops", "Loops"),
    ];
    const pieceButtons = track.pieces.map(({ segment, name }) => this.#button(`piece ${segment}`, name));
    const unshown = track.piece_count - track.pieces.length;
    const visitButtons = track.visits.map((name, visit) => this.#button(`visit ${visit}`, name, visitColour(visit)));
    const groups = Object.entries({
      Layers: kinds.flatMap((it) => it || []),
      Pieces: pieces.length > 1 ? [...pieceButtons, ...(unshown ? [`and ${unshown} more under segments/`] : [])] : [],
      Visits: this.#visits > 1 ? visitButtons : [],
    });
    const filled = groups.filter(([, items]) => items.length);
    const group = (/** @type {[string, (Node | string)[]]} */ [name, items]) =>
      html("div", { role: "group", "aria-label": name }, html("span", {}, name), ...items);
    show("layers", ...filled.map(group));
  }

  /**
   * @param {string} key
   * @param {string} name
   * @param {string} [colour]
   */
  #button(key, name, colour = "var(--blue)") {
    const state = { "data-value": key, "aria-pressed": String(this.isOn(key)) };
    return html("button", { class: "chip", style: `--chip: ${colour}`, ...state }, name);
  }
}

/**
 * How much of each kind is drawn, and of how much if it was thinned.
 * @param {Surface[]} surfaces
 */
export function amountsOf(surfaces) {
  return Object.entries({ surfels: "surfels", heights: "vertices", textured: "triangles" }).flatMap(([kind, noun]) => {
    const own = surfaces.filter((surface) => surface.kind === kind);
    const countOf = (/** @type {Surface} */ it) =>
      kind === "textured" ? it.triangles.length / 3 : it.vertices.length / VERTEX_BYTES;
    const [count, total] = [own.map(countOf), own.map((it) => it.total)].map((all) => all.reduce((a, b) => a + b, 0));
    return own.length ? [`${figure(count)}${count < total ? ` of ${figure(total)}` : ""} ${noun}`] : [];
  });
}
