// Draws the map with WebGL on a canvas of its own, from which each view copies its picture.

import { VERTEX_BYTES } from "./model.js";
import { VISIT_COLOURS } from "./modes.js";
import { eyeIn, placed } from "./scene.js";
import { FRAGMENT_SHADER, KINDS, PAINTS, VERTEX_SHADER } from "./shaders.js";
import { least, pointAt, seenFrom } from "./vectors.js";

/** @import { Surface } from "./model.js" */
/** @import { Mode } from "./modes.js" */
/** @import { Piece } from "./scene.js" */
/** @import { Eye } from "./types.js" */

/**
 * @typedef {object} Look
 * @property {{surface: Surface, piece: Piece}[]} layers The grid, which is not opaque, comes last.
 * @property {Mode} mode
 * @property {number} size About the diagonal of all that is drawn.
 * @property {boolean} [cutaway] Whether what faces away is left out.
 * @property {{height: number, band: number}} [cut] What is higher is left out, and walls within the band are lit.
 * @property {number} [hiddenVisits] A bit for each visit whose surfels are left out.
 * @property {number} [stride] One surfel in this many is drawn, up to `MOST_STRIDE`.
 */

/** @typedef {{vertices: WebGLBuffer, triangles: WebGLBuffer, texture: WebGLTexture}} Upload */

/** WebGL allows 255 bytes from one vertex to the next. */
export const MOST_STRIDE = 15;
/** A pick that misses the map takes a point within this many pixels. */
const PICK_REACH = 6;
/** The grid covers the floor up to this share of the map's size. */
const GRID_LIFT = 0.006;
/** A height that nothing reaches, and that single precision holds. */
const UNCUT = 1e30;

export class Renderer {
  /** @type {Map<Surface, Upload>} */
  #uploads = new Map();
  #gl;
  #program;

  /** @param {() => void} onRestored Called when the browser has taken the context away and given it back. */
  static open(onRestored) {
    const gl = document.createElement("canvas").getContext("webgl2", { antialias: false });
    return gl && new Renderer(gl, onRestored);
  }

  /**
   * @param {WebGL2RenderingContext} gl
   * @param {() => void} onRestored
   */
  constructor(gl, onRestored) {
    this.#gl = gl;
    this.#program = this.#prepare();
    gl.canvas.addEventListener("webglcontextlost", (event) => event.preventDefault());
    gl.canvas.addEventListener("webglcontextrestored", () => {
      this.#uploads.clear();
      this.#program = this.#prepare();
      onRestored();
    });
  }

  #prepare() {
    const gl = this.#gl;
    const program = gl.createProgram();
    for (const kind of [gl.VERTEX_SHADER, gl.FRAGMENT_SHADER]) {
      const shader = /** @type {WebGLShader} */ (gl.createShader(kind));
      gl.shaderSource(shader, kind === gl.VERTEX_SHADER ? VERTEX_SHADER : FRAGMENT_SHADER);
      gl.compileShader(shader);
      gl.attachShader(program, shader);
    }
    gl.linkProgram(program);
    if (!gl.getProgramParameter(program, gl.LINK_STATUS)) throw new Error(`WebGL: ${gl.getProgramInfoLog(program)}`);
    gl.useProgram(program);
    gl.enable(gl.DEPTH_TEST);
    gl.disable(gl.DITHER);
    gl.blendFunc(gl.ONE, gl.ONE_MINUS_SRC_ALPHA);
    gl.uniform3fv(gl.getUniformLocation(program, "visitColours"), VISIT_COLOURS.flat());
    return program;
  }

  /** Frees the device's copy of each surface. The next picture uploads those that it needs. */
  forget() {
    for (const { vertices, triangles, texture } of this.#uploads.values()) {
      [vertices, triangles].forEach((buffer) => this.#gl.deleteBuffer(buffer));
      this.#gl.deleteTexture(texture);
    }
    this.#uploads.clear();
  }

  /**
   * Paints the map over what `context` holds, at the eye's resolution, filling its whole canvas.
   * @param {CanvasRenderingContext2D} context
   * @param {Eye} eye
   * @param {Look} look
   */
  draw(context, eye, look) {
    this.#render(eye, look, 0);
    context.drawImage(this.#gl.canvas, 0, 0, context.canvas.width, context.canvas.height);
  }

  /**
   * The point of the map at a pixel, counted from the eye's middle, or beside it.
   * @param {Eye} eye
   * @param {Look} look
   * @param {number[]} pixel
   */
  pick(eye, look, [x, y]) {
    const [gl, side] = [this.#gl, 2 * PICK_REACH + 1];
    const far = Math.hypot(...seenFrom(eye, look.layers[0]?.piece.middle ?? eye.position)) + 8 * look.size;
    const start = (/** @type {number} */ at, /** @type {number} */ of) =>
      Math.max(Math.min(Math.floor(at) - PICK_REACH, of - side), 0);
    const [left, bottom] = [start(eye.width / 2 + x, eye.width), start(eye.height / 2 - y, eye.height)];
    const codes = new Uint8Array(4 * side * side);
    gl.enable(gl.SCISSOR_TEST);
    gl.scissor(left, bottom, side, side);
    this.#render(eye, look, far);
    gl.readPixels(left, bottom, side, side, gl.RGBA, gl.UNSIGNED_BYTE, codes);
    gl.disable(gl.SCISSOR_TEST);
    const hits = Array.from({ length: side * side }, (_, index) => {
      const [high, middle, low, label] = codes.subarray(4 * index);
      const [column, row] = [left + (index % side) + 0.5, bottom + Math.floor(index / side) + 0.5];
      const depth = (far * ((high << 16) | (middle << 8) | low)) / 2 ** 24;
      return { layer: look.layers[label - 1], pixel: [column - eye.width / 2, eye.height / 2 - row, depth] };
    });
    const hit = least(hits.filter((it) => it.layer), ({ pixel }) => Math.hypot(pixel[0] - x, pixel[1] - y));
    return hit && { piece: hit.layer.piece, point: pointAt(eye, hit.pixel) };
  }

  /**
   * @param {Eye} eye
   * @param {Look} look
   * @param {number} far Unless it is zero, each pixel gets its depth as a share of this, and its layer.
   */
  #render(eye, look, far) {
    const gl = this.#gl;
    if (gl.canvas.width !== eye.width || gl.canvas.height !== eye.height) {
      Object.assign(gl.canvas, { width: eye.width, height: eye.height });
    }
    gl.viewport(0, 0, eye.width, eye.height);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    this.#setLook(eye, look);
    look.layers.forEach(({ surface, piece }, index) => {
      const { kind } = surface;
      const stride = kind === "surfels" ? (look.stride ?? 1) : 1;
      const paint = far ? "depth" : kind === "textured" && look.mode.needsSurfels ? "plain" : look.mode.paint;
      this.#bind(surface, stride);
      this.#setPlace(surface, piece, eyeIn(piece, eye));
      this.#setFloats({ far, label: index + 1, growth: 1.15 * Math.sqrt(stride) });
      this.#setIntegers({ kind: KINDS.indexOf(kind), paint: PAINTS.indexOf(paint) });
      gl[kind === "textured" && look.cutaway ? "enable" : "disable"](gl.CULL_FACE);
      gl[kind === "grid" && !far ? "enable" : "disable"](gl.BLEND);
      if (kind === "surfels") gl.drawArrays(gl.POINTS, 0, Math.floor(surface.vertices.length / VERTEX_BYTES / stride));
      else gl.drawElements(gl.TRIANGLES, surface.triangles.length, gl.UNSIGNED_INT, 0);
    });
  }

  /**
   * @param {Surface} surface
   * @param {number} stride
   */
  #bind(surface, stride) {
    const gl = this.#gl;
    const known = this.#uploads.get(surface);
    const upload = known ?? { vertices: gl.createBuffer(), triangles: gl.createBuffer(), texture: gl.createTexture() };
    gl.bindBuffer(gl.ARRAY_BUFFER, upload.vertices);
    gl.bindBuffer(gl.ELEMENT_ARRAY_BUFFER, upload.triangles);
    gl.bindTexture(gl.TEXTURE_2D, upload.texture);
    if (!known) this.#upload(surface);
    this.#uploads.set(surface, upload);
    [[3, 0], [2, 6], [4, 8], [4, 12]].forEach(([size, offset], location) => {
      const type = location === 0 ? gl.UNSIGNED_SHORT : gl.UNSIGNED_BYTE;
      gl.enableVertexAttribArray(location);
      gl.vertexAttribPointer(location, size, type, false, stride * VERTEX_BYTES, offset);
    });
  }

  /** @param {Surface} surface */
  #upload({ kind, vertices, triangles, image }) {
    const gl = this.#gl;
    gl.bufferData(gl.ARRAY_BUFFER, vertices, gl.STATIC_DRAW);
    gl.bufferData(gl.ELEMENT_ARRAY_BUFFER, triangles, gl.STATIC_DRAW);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, gl.RGBA, gl.UNSIGNED_BYTE, image ?? new ImageData(1, 1));
    // Smaller sizes of a texture would mix its charts, and a grid's cells have sharp edges.
    for (const filter of [gl.TEXTURE_MIN_FILTER, gl.TEXTURE_MAG_FILTER]) {
      gl.texParameteri(gl.TEXTURE_2D, filter, kind === "grid" ? gl.NEAREST : gl.LINEAR);
    }
    [gl.TEXTURE_WRAP_S, gl.TEXTURE_WRAP_T].forEach((wrap) => gl.texParameteri(gl.TEXTURE_2D, wrap, gl.CLAMP_TO_EDGE));
  }

  /**
   * @param {Eye} eye
   * @param {Look} look
   */
  #setLook(eye, { mode, size, cutaway, cut, hiddenVisits }) {
    const gl = this.#gl;
    gl.uniform2f(this.#at("size"), eye.width, eye.height);
    this.#setFloats({
      focal: eye.focal,
      near: size / 1000,
      lift: eye.isOrthographic ? UNCUT : GRID_LIFT * size,
      gain: mode.gain ?? 1,
      relief: mode.relief,
      cut: cut?.height ?? UNCUT,
      cutBand: cut?.band ?? 0,
    });
    this.#setIntegers({ isOrthographic: eye.isOrthographic, culls: cutaway, hiddenVisits });
    if (mode.scale) {
      const { of, range, ramp } = mode.scale;
      gl.uniform4fv(this.#at("picked"), ["confidence", "level", "occupancy", "height"].map((it) => Number(it === of)));
      gl.uniform2fv(this.#at("range"), range);
      gl.uniform3fv(this.#at("ramp"), ramp.flat());
    }
  }

  /**
   * @param {Surface} surface
   * @param {Piece} piece
   * @param {Eye} eye In the piece's world.
   */
  #setPlace(surface, piece, eye) {
    this.#gl.uniformMatrix3fv(this.#at("viewFromWorld"), true, eye.axes.flat());
    this.#gl.uniformMatrix3fv(this.#at("roomFromWorld"), true, piece.room.axes.flat());
    this.#gl.uniform3fv(this.#at("originInView"), seenFrom(eye, surface.origin));
    this.#setFloats({ stepM: surface.step, originHeight: placed(piece, surface.origin)[2] });
  }

  /** @param {string} name */
  #at(name) {
    return this.#gl.getUniformLocation(this.#program, name);
  }

  /** @param {Record<string, number>} values */
  #setFloats(values) {
    for (const [name, value] of Object.entries(values)) this.#gl.uniform1f(this.#at(name), value);
  }

  /** @param {Record<string, number | boolean | undefined>} values */
  #setIntegers(values) {
    for (const [name, value] of Object.entries(values)) this.#gl.uniform1i(this.#at(name), Number(value ?? 0));
  }
}
