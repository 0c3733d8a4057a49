// Unpacks the map. Every layer becomes vertices of one layout, which `src/model/surface.rs` describes.

import { along, bulk, plus, unit } from "./vectors.js";

/** @import { GridData, ModelData, Photo, SurfaceData, TexturedData, Vector } from "./types.js" */
/** @typedef {{position: Vector, normal: Vector, grey: number, confidence: number}} Sample */

/**
 * @typedef {object} Surface
 * @property {"surfels" | "heights" | "textured" | "grid"} kind
 * @property {Vector} origin
 * @property {number} step The length of one step of a position.
 * @property {Uint8Array} vertices With an `image`, the colour's four bytes are the place in that.
 * @property {Uint32Array} triangles
 * @property {number} total Its vertices, or a textured mesh's triangles, before thinning.
 * @property {Sample[]} sample
 * @property {SurfaceData["heights"]} [heights]
 * @property {HTMLImageElement} [image]
 */

/**
 * @typedef {object} Model
 * @property {Map<number, Surface>} surfaces By segment.
 * @property {Surface | undefined} textured
 * @property {(Surface & {data: GridData}) | undefined} grid
 * @property {Photo[]} photos
 */

export const VERTEX_BYTES = 16;
const VERTEX_WORDS = VERTEX_BYTES / 2;
const MOST_STEPS = 65535;
/** About this many vertices decide the viewpoint and the range of each colour scale. */
const SAMPLE_SIZE = 8000;

/** @type {Model} */
export const NO_MODEL = { surfaces: new Map(), textured: undefined, grid: undefined, photos: [] };

/**
 * @param {ModelData} data
 * @returns {Promise<Model>}
 */
export async function unpacked({ surfaces, textured, grid, photos }) {
  return {
    surfaces: new Map(surfaces.map((data) => [data.segment, surfaceOf(data)])),
    textured: textured ? { ...texturedOf(textured), image: await loaded(textured.image) } : undefined,
    grid: grid ? { ...gridOf(grid), image: await loaded(grid.image), data: grid } : undefined,
    photos,
  };
}

/** @param {string} base64 */
function decoded(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes;
}

/**
 * @param {string} src
 * @returns {Promise<HTMLImageElement | undefined>}
 */
function loaded(src) {
  return new Promise((resolve) => {
    const image = new Image();
    Object.assign(image, { onload: () => resolve(image), onerror: () => resolve(undefined), src });
  });
}

/**
 * @param {SurfaceData} data
 * @returns {Surface}
 */
function surfaceOf({ origin, step_m: step, total, heights, ...packed }) {
  const [vertices, triangles] = [decoded(packed.vertices), new Uint32Array(decoded(packed.triangles).buffer)];
  const count = vertices.length / VERTEX_BYTES;
  const size = Math.min(count, SAMPLE_SIZE);
  const sample = Array.from({ length: size }, (_, index) => {
    const bytes = vertices.subarray(Math.floor((index * count) / size) * VERTEX_BYTES);
    return {
      position: plus(origin, [0, 2, 4].map((at) => bytes[at] + 256 * bytes[at + 1]), step),
      normal: unit([8, 9, 10].map((at) => bytes[at] - 128)),
      grey: Math.max(bytes[12], bytes[13], bytes[14]) / 255,
      confidence: bytes[7],
    };
  });
  return { kind: heights ? "heights" : "surfels", origin, step, vertices, triangles, total, sample, heights };
}

/**
 * @param {TexturedData} data
 * @returns {Surface}
 */
function texturedOf({ origin, step_m: step, total, ...packed }) {
  const corners = new Uint16Array(decoded(packed.vertices).buffer);
  const triangles = indicesOf(decoded(packed.indices));
  return { kind: "textured", origin, step, vertices: withNormals(corners, triangles), triangles, total, sample: [] };
}

/**
 * @param {GridData} data
 * @returns {Surface}
 */
function gridOf({ corner, axes, size, resolution_m }) {
  const places = [[0, 0], [1, 0], [1, 1], [0, 1]];
  const points = places.map(([x, y]) => plus(corner, along(axes, [x * size[0], y * size[1], 0]), resolution_m));
  const spans = [0, 1, 2].map((axis) => bulk(points.map((point) => point[axis]), 0));
  const origin = spans.map(([low]) => low);
  const step = Math.max(...spans.map(([low, high]) => high - low)) / MOST_STEPS;
  const corners = places.flatMap(([x, y], index) => [
    ...plus(points[index], origin, -1).map((length) => Math.round(length / step)),
    x * MOST_STEPS,
    (1 - y) * MOST_STEPS,
  ]);
  const triangles = Uint32Array.of(0, 1, 2, 0, 2, 3);
  const vertices = withNormals(Uint16Array.from(corners), triangles);
  return { kind: "grid", origin, step, vertices, triangles, total: places.length, sample: [] };
}

/**
 * Undoes `steps` of `src/model/textured.rs`.
 * @param {Uint8Array} bytes
 */
function indicesOf(bytes) {
  const indices = new Uint32Array(bytes.length);
  let [count, index, step, shift] = [0, 0, 0, 0];
  for (const byte of bytes) {
    step |= (byte & 127) << shift;
    shift += 7;
    if (byte >= 128) continue;
    indices[count++] = index += step & 1 ? -(step >>> 1) : step >>> 1;
    step = shift = 0;
  }
  return indices.slice(0, count);
}

/**
 * @param {Uint16Array} corners Of each, x, y, z, u and v.
 * @param {Uint32Array} triangles
 */
function withNormals(corners, triangles) {
  const count = corners.length / 5;
  const sums = new Float64Array(3 * count);
  for (let at = 0; at < triangles.length; at += 3) {
    const [a, b, c] = [5 * triangles[at], 5 * triangles[at + 1], 5 * triangles[at + 2]];
    for (let axis = 0; axis < 3; axis++) {
      const [next, last] = [(axis + 1) % 3, (axis + 2) % 3];
      const part =
        (corners[b + next] - corners[a + next]) * (corners[c + last] - corners[a + last]) -
        (corners[b + last] - corners[a + last]) * (corners[c + next] - corners[a + next]);
      for (let corner = 0; corner < 3; corner++) sums[3 * triangles[at + corner] + axis] += part;
    }
  }
  const words = new Uint16Array(count * VERTEX_WORDS);
  const bytes = new Uint8Array(words.buffer);
  for (let index = 0; index < count; index++) {
    const length = Math.hypot(sums[3 * index], sums[3 * index + 1], sums[3 * index + 2]);
    for (let axis = 0; axis < 3; axis++) {
      words[index * VERTEX_WORDS + axis] = corners[5 * index + axis];
      bytes[index * VERTEX_BYTES + 8 + axis] = length ? 128.5 + (127 * sums[3 * index + axis]) / length : 255;
    }
    words[index * VERTEX_WORDS + 6] = corners[5 * index + 3];
    words[index * VERTEX_WORDS + 7] = corners[5 * index + 4];
  }
  return bytes;
}

/**
 * The lines along which a plane cuts a surface's triangles, as pairs of points.
 * @param {Surface} surface
 * @param {Vector} up The plane's normal.
 * @param {number} height Its distance from the origin of the surface's world.
 */
export function sectionOf({ origin, step, vertices, triangles }, up, height) {
  const words = new Uint16Array(vertices.buffer);
  const level = (height - (origin[0] * up[0] + origin[1] * up[1] + origin[2] * up[2])) / step;
  const rises = new Float32Array(words.length / VERTEX_WORDS).map((_, index) => {
    const at = index * VERTEX_WORDS;
    return words[at] * up[0] + words[at + 1] * up[1] + words[at + 2] * up[2] - level;
  });
  /** @type {(from: number, to: number) => Vector} */
  const crossing = (from, to) => {
    const share = rises[from] / (rises[from] - rises[to]);
    const [a, b] = [from, to].map((index) => [...words.subarray(index * VERTEX_WORDS, index * VERTEX_WORDS + 3)]);
    return plus(origin, plus(a, plus(b, a, -1), share), step);
  };
  const lines = [];
  for (let at = 0; at < triangles.length; at += 3) {
    const [a, b, c] = [triangles[at], triangles[at + 1], triangles[at + 2]];
    if (rises[a] > 0 === rises[b] > 0 && rises[b] > 0 === rises[c] > 0) continue;
    const crossed = [[a, b], [b, c], [c, a]].filter(([from, to]) => rises[from] > 0 !== rises[to] > 0);
    lines.push(crossed.map(([from, to]) => crossing(from, to)));
  }
  return lines;
}
