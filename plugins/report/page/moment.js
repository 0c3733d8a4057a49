// The photograph of the moment that is picked, with what was masked in it; and the list of loops.

import { byId, html, isPressed, setPressed, show } from "./dom.js";
import { figure } from "./format.js";
import { least } from "./vectors.js";

/** @import { Moment, Photo, Run, Track } from "./types.js" */

/** In the order of `FLAGS` in `src/photos/mod.rs`, each with its class. */
const MASK_KINDS = [
  ["unused", "neither tracked nor mapped"],
  ["untrusted", "not tracked"],
  ["unmapped", "not mapped"],
  ["colourless", "without colour"],
];

/** @type {(moment: Moment) => string} */
const momentName = ({ frame, is_earlier }) => `frame ${frame}${is_earlier ? " of the saved map" : ""}`;

/** @type {(moment: Moment, text: string) => HTMLElement} */
export const momentLink = ({ frame, is_earlier }, text) =>
  html("button", { class: "link", "data-value": JSON.stringify({ frame, is_earlier }) }, text);

/**
 * The nodes whose masks the map is made with, but which a graph has not wired to the photographs.
 * @param {Run} run
 */
function unshownMasks({ nodes, edges }) {
  const feeding = (/** @type {string} */ type, /** @type {string} */ input) =>
    edges.filter((edge) => nodes[edge.to].node_type === type && edge.input === input).map((edge) => edge.from);
  const shown = feeding("output.photos", "masks");
  return feeding("depth.prepare", "mask").filter((from) => !shown.includes(from)).map((from) => nodes[from].name);
}

export class Photograph {
  /** @type {Photo[]} */
  #photos = [];
  /** @type {Moment | null} */
  #picked = null;
  /** @type {string[]} */
  #unshown = [];

  /** @param {(moment: Moment) => void} onPick */
  constructor(onPick) {
    for (const [id, step] of Object.entries({ earlier: -1, later: 1 })) {
      byId(id).onclick = () => {
        const photo = this.#photo();
        const next = photo && this.#photos[this.#photos.indexOf(photo) + step];
        if (next) onPick(next);
      };
    }
    byId("masks").onclick = () => {
      setPressed("masks", !isPressed("masks"));
      this.#show();
    };
  }

  /**
   * @param {Photo[]} photos
   * @param {Run} run
   */
  update(photos, run) {
    this.#unshown = unshownMasks(run);
    this.#photos = photos;
    this.#show();
  }

  /** @param {Moment} moment */
  select(moment) {
    this.#picked = moment;
    this.#show();
  }

  #photo() {
    const picked = this.#picked;
    if (!picked) return this.#photos.find((photo) => !photo.is_earlier) ?? this.#photos[0];
    const alike = this.#photos.filter((photo) => photo.is_earlier === picked.is_earlier);
    return least(alike, (photo) => Math.abs(photo.frame - picked.frame));
  }

  #show() {
    const [photo, picked] = [this.#photo(), this.#picked];
    byId("moment").hidden = !this.#photos.length;
    byId("masks").hidden = !this.#photos.some((it) => it.mask);
    if (!photo) {
      show("photo");
      return show("masked", "No photograph of that visit was kept.");
    }
    const nearest = picked && picked.frame !== photo.frame ? `, the nearest kept to ${picked.frame}` : "";
    show(
      "photo",
      html("img", { src: photo.picture, alt: `The camera's view at ${momentName(photo)}` }),
      html("figcaption", {}, momentName(photo) + nearest),
      ...(photo.mask && isPressed("masks") ? [html("img", { class: "mask", src: photo.mask, alt: "Its mask" })] : []),
    );
    const keys = MASK_KINDS.flatMap(([kind, words], index) => {
      const share = Math.ceil(1000 * photo.masked[index] - 0.01) / 10;
      return share > 0 ? [html("span", { class: `key ${kind}` }, `${figure(share)}% ${words}`)] : [];
    });
    const advice = picked ? "Nothing was masked." : "Pick a moment on the chart, or a camera on the path.";
    const caveat = this.#unshown.map((name) => html("span", {}, `The masks of ${name} are not shown.`));
    // A saved map keeps no masks.
    show("masked", ...(photo.is_earlier ? [] : keys.length || caveat.length ? [...keys, ...caveat] : [advice]));
  }
}

/** @param {Track} track */
export function showLoops({ loops, loop_count }) {
  const items = loops.map(({ is_join, ends: [live, known] }) => {
    const place = known ? momentLink(known, momentName(known)) : "a known place";
    return html("li", {}, momentLink(live, momentName(live)), " met ", place, is_join ? ", joining two pieces" : "");
  });
  const rest = loop_count > loops.length ? [`and ${figure(loop_count - loops.length)} more between those`] : [];
  const remarks = (items.length ? rest : ["None was closed."]).map((text) => html("li", { class: "none" }, text));
  show("loops", ...items, ...remarks);
}
