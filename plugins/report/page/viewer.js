// The 3D view and its buttons.

import { listenTo } from "./controls.js";
import { Cut } from "./cut.js";
import { byId, html, isPressed, onPress, setPressed, show } from "./dom.js";
import { distance } from "./format.js";
import { Layers, amountsOf } from "./layers.js";
import { sectionOf } from "./model.js";
import { gridLegend, legendOf } from "./modes.js";
import { Orbit } from "./orbit.js";
import { Overlay, drawFootprints, drawGround, groundStep } from "./overlay.js";
import { MOST_STRIDE, Renderer } from "./renderer.js";
import { Ruler, showScaleBar } from "./ruler.js";
import { extentOf, placed, sceneOf } from "./scene.js";
import { Sketch } from "./sketch.js";
import { least, pixelOf, pointAt } from "./vectors.js";

/** @import { Model } from "./model.js" */
/** @import { Mode } from "./modes.js" */
/** @import { Angle } from "./orbit.js" */
/** @import { Look } from "./renderer.js" */
/** @import { Extent, Scene } from "./scene.js" */
/** @import { Eye, Moment, Track } from "./types.js" */
/** @typedef {{scene: Scene, track: Track, extent: Extent}} Shown */

/** A view that has been still for this long is drawn again in full. */
const SETTLE_MS = 200;
/** While it moves, surfels are skipped until a picture takes about this long. */
const FRAME_MS = 60;
/** A tap within this many pixels of the path picks a camera. */
const PATH_REACH = 14;

export class Viewer {
  #canvas = /** @type {HTMLCanvasElement} */ (byId("view"));
  #context = /** @type {CanvasRenderingContext2D} */ (this.#canvas.getContext("2d"));
  #renderer = Renderer.open(() => this.#request());
  #ruler = new Ruler(() => this.#request(false));
  #cut = new Cut((isSliding) => (isSliding ? this.#hurry() : this.#request()));
  #layers = new Layers((key) => this.#changeLayers(key));
  /** @type {Shown | null} */
  shown = null;
  /**
   * Null while the view follows the map.
   * @type {Orbit | null}
   */
  #chosen = null;
  /** @type {Orbit | null} */
  #fitted = null;
  /** @type {Angle} */
  #angle = "oblique";
  /** @type {Moment | null} */
  #picked = null;
  /** @type {number[]} */
  #marked = [];
  #modeName = "Colour";
  #isLive = false;
  #isMoving = false;
  #isRequested = false;
  #stride = 1;
  #settling = 0;
  /** The map's last picture, which is kept while only what is over it changes. */
  #backdrop = { context: /** @type {CanvasRenderingContext2D} */ (html("canvas").getContext("2d")), isStale: true };
  #onPick;

  /** @param {(moment: Moment) => void} onPick Called when a camera on the path is picked. */
  constructor(onPick) {
    this.#onPick = onPick;
    listenTo(this.#canvas, {
      move: (change) => this.#move(change),
      tap: (pixel) => (this.#ruler.isOn ? this.#measure(pixel) : this.#pickCamera(pixel)),
      key: (event) => this.#ruler.key(event, (pixel) => this.#measure(pixel)),
    });
    new ResizeObserver(() => this.#refit()).observe(this.#canvas);
    for (const id of ["cutaway", "flip"]) {
      byId(id).onclick = () => {
        setPressed(id, !isPressed(id));
        if (id === "flip") this.#reset();
        else this.#request();
      };
    }
    for (const angle of /** @type {Angle[]} */ (["top", "plan"])) {
      byId(angle).onclick = () => this.#setAngle(this.#angle === angle ? "oblique" : angle);
    }
    byId("fit").onclick = () => this.#reset();
    this.#canvas.ondblclick = () => this.#ruler.isOn || this.#reset();
    onPress("modes", (name) => this.setMode(name));
  }

  /**
   * @param {Model} model
   * @param {Track} track
   * @param {number[]} marked The frames that warnings name.
   * @param {boolean} isLive
   */
  update(model, track, marked, isLive) {
    [this.#isLive, this.#marked] = [isLive, marked];
    const old = this.shown?.scene;
    if (old?.model !== model) this.#renderer?.forget();
    const hasSamePieces = String(old?.pieces.map((it) => it.segment)) === String(track.pieces.map((it) => it.segment));
    if (this.shown && old?.model === model && model.surfaces.size && hasSamePieces) {
      this.shown.track = track;
      this.#describe();
      this.#request(false);
    } else {
      this.#setScene(model, track);
    }
  }

  /** @param {Moment} moment */
  select(moment) {
    this.#picked = moment;
    this.#request(false);
  }

  /** @param {string} name */
  setMode(name) {
    this.#modeName = name;
    if (this.#mode()?.needsSurfels) this.#layers.turn("surface", true);
    this.#describe();
    this.#request();
  }

  showGrid() {
    this.#layers.turn("grid", true);
    this.#setAngle("plan");
  }

  /**
   * Draws the result's surface alone on another canvas.
   * @param {HTMLCanvasElement} canvas
   * @param {Eye} eye
   * @param {string} modeName
   */
  paint(canvas, eye, modeName) {
    const context = Object.assign(canvas, { width: eye.width, height: eye.height }).getContext("2d");
    const [mode, piece] = [this.shown?.scene.modes.find((it) => it.name === modeName), this.shown?.scene.pieces[0]];
    if (context && mode && piece?.surface) {
      this.#renderer?.draw(context, eye, { layers: [{ surface: piece.surface, piece }], mode, size: piece.room.size });
    }
  }

  /**
   * @param {Model} model
   * @param {Track} track
   */
  #setScene(model, track) {
    // A growing map must not turn under a view that the user has chosen.
    const held = this.#chosen && !model.grid ? this.shown?.scene.pieces[0] : undefined;
    const scene = sceneOf(model, track, isPressed("flip"), held);
    this.shown = { scene, track, extent: this.#extentOf(scene) };
    this.#cut.update(scene);
    this.#describe();
    this.#refit();
  }

  /** @param {Scene} scene */
  #extentOf(scene) {
    const pieces = this.#layers.piecesOf(scene);
    return extentOf(pieces.length ? pieces : scene.pieces);
  }

  /** @param {string} key */
  #changeLayers(key) {
    if (this.#layers.isOn("textured") && this.#mode()?.needsSurfels) this.#modeName = "Colour";
    if (this.shown && key.startsWith("piece")) this.shown.extent = this.#extentOf(this.shown.scene);
    this.#describe();
    this.#refit();
  }

  /** @param {Angle} angle */
  #setAngle(angle) {
    // A height map has nothing overhead.
    const isPlan = angle === "plan";
    if (isPlan !== (this.#angle === "plan")) this.#cut.turn(isPlan && !this.shown?.scene.pieces[0]?.surface?.heights);
    [this.#angle, this.#chosen] = [angle, null];
    this.#describe();
    this.#refit();
  }

  #reset() {
    this.#chosen = null;
    if (this.shown) this.#setScene(this.shown.scene.model, this.shown.track);
  }

  #refit() {
    const aspect = this.#canvas.clientWidth / this.#canvas.clientHeight || 1;
    this.#fitted = this.shown && new Orbit(this.shown.extent, aspect, this.#angle);
    this.#request();
  }

  #mode() {
    return this.shown?.scene.modes.find((mode) => mode.name === this.#modeName);
  }

  #describe() {
    if (!this.shown) return;
    const { scene, track, extent } = this.shown;
    const [{ surfaces, grid }, mode] = [scene.model, this.#mode()];
    const button = (/** @type {Mode} */ it) =>
      html("button", { "data-value": it.name, "aria-pressed": String(it === mode) }, it.name);
    show("modes", ...scene.modes.map(button));
    this.#layers.update(scene, track);
    ["top", "plan"].forEach((angle) => setPressed(angle, angle === this.#angle));
    const cells = grid && this.#layers.isOn("grid") ? [gridLegend(grid.data)] : [];
    show("legend", ...(mode ? legendOf(mode) : []), ...cells);
    const isHeights = [...surfaces.values()].some((surface) => surface.heights);
    byId("cutaway").hidden = isHeights;
    byId("flip").hidden = isHeights || Boolean(grid);
    byId("tools").hidden = !scene.pieces.length;
    const amounts = amountsOf(this.#layers.surfacesOf(scene).map((layer) => layer.surface));
    const squares = scene.pieces.length ? [`squares of ${distance(groundStep(extent))}`] : [];
    show("scale", [...amounts, ...squares].join(" · "));
    show("hint", this.#angle === "plan" ? "drag to pan · shift-drag to turn" : "drag to orbit · shift-drag to pan");
    const absence = this.#isLive ? "Waiting for the map…" : "This run left no map.";
    const hindrance = this.#renderer ? [] : ["This browser has no WebGL 2 to draw the map."];
    show("notice", ...(surfaces.size ? hindrance : [absence]));
  }

  /** @param {(orbit: Orbit) => void} change */
  #move(change) {
    this.#chosen ??= this.#fitted;
    if (!this.#chosen) return;
    change(this.#chosen);
    if (this.#angle === "top" && this.#chosen.elevation < Math.PI / 2) this.#angle = "oblique";
    setPressed("top", this.#angle === "top");
    this.#hurry();
  }

  /** Draws coarsely for now, and in full once the changes have stopped. */
  #hurry() {
    this.#isMoving = true;
    this.#request();
    clearTimeout(this.#settling);
    this.#settling = setTimeout(() => {
      this.#isMoving = false;
      this.#request();
    }, SETTLE_MS);
  }

  /** @param {number} [fineness] Its pixels to one of the page's. */
  #eye(fineness = 1) {
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    return width && height ? (this.#chosen ?? this.#fitted)?.eye(width * fineness, height * fineness) : undefined;
  }

  /** @returns {Look | undefined} */
  #look() {
    const mode = this.#mode();
    if (!this.shown || !mode) return undefined;
    return {
      layers: this.#layers.surfacesOf(this.shown.scene),
      mode,
      size: this.shown.extent.size,
      cutaway: isPressed("cutaway"),
      cut: this.#cut.plane,
      hiddenVisits: this.#layers.hiddenVisits,
    };
  }

  /** @param {number[]} pixel */
  #measure([x, y]) {
    const [eye, look] = [this.#eye(), this.#look()];
    if (!this.shown || !eye) return;
    const hit = look && this.#renderer?.pick(eye, look, [x, y]);
    if (!eye.isOrthographic) return this.#ruler.add(hit ?? undefined);
    // In a plan the very pixel counts, mapped or not, since a wall has no width to hit.
    const point = pointAt(eye, [x, y, eye.position[2] - (hit?.point[2] ?? this.shown.scene.floor)]);
    const pieces = this.#layers.piecesOf(this.shown.scene);
    const piece = hit?.piece ?? least(pieces, ({ middle }) => Math.hypot(middle[0] - point[0], middle[1] - point[1]));
    this.#ruler.add(piece && { piece, point });
  }

  /** @param {number[]} pixel */
  #pickCamera([x, y]) {
    const eye = this.#eye();
    if (!this.shown || !eye || !this.#layers.isOn("path")) return;
    const paths = this.shown.track.paths.filter((path) => this.#layers.showsVisit(path.visit));
    const cameras = this.#layers.piecesOf(this.shown.scene).flatMap((piece) =>
      paths.filter((path) => path.segment === piece.segment).flatMap(({ stretches, is_earlier }) =>
        stretches.flat().map((pose) => {
          const [column, row, depth] = pixelOf(eye, placed(piece, pose));
          return { frame: pose[7], is_earlier, miss: depth > 0 ? Math.hypot(column - x, row - y) : Infinity };
        }),
      ),
    );
    const nearest = least(cameras, (camera) => camera.miss);
    if (nearest && nearest.miss <= PATH_REACH) this.#onPick(nearest);
  }

  #request(hasMapChanged = true) {
    this.#backdrop.isStale ||= hasMapChanged;
    this.#canvas.ariaBusy = "true";
    if (this.#isRequested) return;
    this.#isRequested = true;
    requestAnimationFrame((start) => {
      this.#isRequested = false;
      this.#draw();
      this.#canvas.ariaBusy = String(this.#isMoving || !this.shown);
      if (!this.#isMoving) return;
      requestAnimationFrame((end) => {
        const wanted = this.#stride * Math.sqrt((end - start) / FRAME_MS);
        this.#stride = Math.min(Math.max(wanted, 1), MOST_STRIDE);
      });
    });
  }

  #draw() {
    const [eye, shown] = [this.#eye(), this.shown];
    if (!shown || !eye) return;
    const size = { width: Math.round(eye.width * devicePixelRatio), height: Math.round(eye.height * devicePixelRatio) };
    Object.assign(this.#canvas, size);
    if (this.#backdrop.isStale) {
      Object.assign(this.#backdrop.context.canvas, size);
      this.#drawMap(this.#backdrop.context, eye, shown);
      this.#backdrop.isStale = false;
    }
    this.#context.drawImage(this.#backdrop.context.canvas, 0, 0);
    const sketch = new Sketch(this.#context, eye, shown.extent.size);
    const overlay = new Overlay(sketch, shown, this.#layers);
    if (this.#layers.isOn("path")) overlay.drawPaths(shown.scene.model.photos, this.#marked);
    if (this.#layers.isOn("loops")) overlay.drawLoops();
    overlay.drawNames();
    if (this.#layers.isOn("path")) overlay.drawCamera(this.#picked);
    this.#ruler.draw(sketch, eye, shown.scene);
    showScaleBar(eye);
  }

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {Eye} eye
   * @param {Shown} shown
   */
  #drawMap(context, eye, { scene, extent }) {
    const [sketch, look] = [new Sketch(context, eye, extent.size), this.#look()];
    if (scene.pieces.length) drawGround(sketch, extent, scene.floor);
    drawFootprints(sketch, this.#layers.piecesOf(scene), scene);
    if (!look) return;
    // Twice the resolution smooths the discs' edges. A live page leaves that time to the run.
    const fine = this.#eye(this.#isMoving || this.#isLive ? 1 : 2) ?? eye;
    context.resetTransform();
    this.#renderer?.draw(context, fine, { ...look, stride: this.#isMoving ? Math.round(this.#stride) : 1 });
    // Seen from straight above, a mesh's walls have no width.
    for (const { surface, piece } of look.layers.filter((it) => it.surface.kind === "textured")) {
      if (!look.cut || !eye.isOrthographic) return;
      const lines = sectionOf(surface, piece.room.axes[2], look.cut.height - piece.offset[2]);
      sketch.edgedLines(lines.map((line) => line.map((point) => placed(piece, point))), "#fff", 1.5);
    }
  }
}
