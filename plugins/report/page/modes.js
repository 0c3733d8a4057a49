// The ways to colour a map, each with its legend.

import { html } from "./dom.js";
import { distance, figure } from "./format.js";
import { bulk, dot } from "./vectors.js";

/** @import { Surface } from "./model.js" */
/** @import { GridData, Vector } from "./types.js" */

/**
 * @typedef {object} Mode
 * @property {string} name
 * @property {"colour" | "normals" | "ramp" | "visit"} paint
 * @property {number} relief How strongly light models the surface, from 0 to 1.
 * @property {number} [gain] Brightens a dim map.
 * @property {Scale} [scale]
 * @property {boolean} [needsSurfels] Whether the textured mesh has nothing to show in it.
 */

/**
 * @typedef {object} Scale
 * @property {"confidence" | "level" | "occupancy" | "height"} of
 * @property {number[]} range The values at the ramp's ends.
 * @property {Vector[]} ramp Five colours.
 * @property {string} title
 * @property {string[]} labels At even steps along the ramp.
 */

/** It grows lighter all the way, so it reads without colour vision too. */
const RAMP = [[59, 50, 140], [44, 108, 176], [38, 166, 160], [132, 208, 96], [250, 230, 80]];
const OCCUPANCY = [[64, 196, 160], [64, 196, 160], [120, 128, 146], [244, 104, 88], [244, 104, 88]];

/** Neighbours differ in lightness as well as in hue. */
export const VISIT_COLOURS = [
  [108, 155, 255], [255, 197, 61], [214, 112, 214], [62, 207, 173], [255, 122, 89], [225, 230, 240],
];

/** @type {(visit: number) => string} */
export const visitColour = (visit) => `rgb(${VISIT_COLOURS[visit % VISIT_COLOURS.length]})`;

/** @type {Mode} */
const BY_VISIT = { name: "Visit", paint: "visit", relief: 0.7, needsSurfels: true };

/** @type {(name: string, scale: Scale) => Mode} */
const scaled = (name, scale) => ({ name, paint: "ramp", relief: 0.55, scale });

/**
 * @param {Surface} surface
 * @param {Vector} up
 * @param {number} visits How many there are.
 * @param {GridData | undefined} grid
 * @returns {Mode[]}
 */
export function modesOf(surface, up, visits, grid) {
  const [darkest, brightest] = bulk(surface.sample.map((it) => it.grey), 0.02);
  const gain = Math.min(Math.max(0.92 / brightest, 1), 1.8);
  const range = bulk(surface.sample.map((it) => dot(it.position, up)), 0.002);
  const labels = range.map((height) => distance(Math.round(height * 1000) / 1000));
  return [
    // A map without colour has only its shape to show.
    { name: "Colour", paint: "colour", relief: brightest - darkest < 0.02 ? 1 : surface.heights ? 0.5 : 0.2, gain },
    { name: "Normals", paint: "normals", relief: 0.15 },
    { ...scaled("Confidence", confidenceScale(surface)), needsSurfels: true },
    scaled("Height", { of: "height", range, ramp: RAMP, title: "height", labels }),
    ...(visits > 1 && !surface.heights ? [BY_VISIT] : []),
    ...heightModes(surface, grid),
  ];
}

/**
 * @param {Surface} surface
 * @returns {Scale}
 */
function confidenceScale(surface) {
  const range = bulk(surface.sample.map((it) => it.confidence), 0.01);
  const [title, labels] = surface.heights
    ? ["standard deviation", range.map((byte) => (byte ? distance(2 ** ((63 - byte) / 12)) : "unseen"))]
    : ["frames that saw it", range.map((byte) => figure(Math.round(byte / 8)))];
  return { of: "confidence", range, ramp: RAMP, title, labels };
}

/**
 * @param {Surface} surface
 * @param {GridData | undefined} grid
 */
function heightModes({ heights }, grid) {
  if (!heights) return [];
  const { spacings_m: spacings, floor } = heights;
  return [
    scaled("Free space", {
      of: "occupancy",
      range: [0, 2],
      ramp: OCCUPANCY,
      title: `${grid ? `${grid.file}: ` : ""}floor ± ${distance(floor.threshold_m)}`,
      labels: ["free", "unknown", "occupied"],
    }),
    scaled("Level of detail", {
      of: "level",
      range: [0, spacings.length - 1],
      ramp: RAMP,
      title: "vertex spacing",
      labels: spacings.length > 1 ? [spacings[0], spacings[spacings.length - 1]].map(distance) : spacings.map(distance),
    }),
  ];
}

/** @param {Mode} mode */
export function legendOf({ scale }) {
  return scale ? [legendBox(scale.title, scale.ramp, scale.labels)] : [];
}

/** @param {GridData} grid */
export function gridLegend({ file, resolution_m, is_thinned }) {
  const title = `${file}, ${is_thinned ? "merged to " : ""}cells of ${distance(resolution_m)}`;
  return legendBox(title, OCCUPANCY, ["free", "unknown", "occupied"]);
}

/**
 * @param {string} title
 * @param {Vector[]} ramp
 * @param {string[]} labels
 */
function legendBox(title, ramp, labels) {
  const gradient = `linear-gradient(90deg, ${ramp.map((colour) => `rgb(${colour})`)})`;
  return html(
    "div",
    { class: "plate" },
    html("div", {}, title),
    html("div", { class: "ramp", style: `background: ${gradient}` }),
    html("div", { class: "ends" }, ...labels.map((label) => html("span", {}, label))),
  );
}
