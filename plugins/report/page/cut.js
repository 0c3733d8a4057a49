// The level cut, above which the map is left out, and its slider.

import { byId, isPressed, setPressed, show } from "./dom.js";
import { measured, roundStep } from "./format.js";

/** @import { Scene } from "./scene.js" */

/** At first it is at this share of the map's height: over a room's furniture, and through its doors and windows. */
const USUAL_CUT = 0.55;
const CUT_STEPS = 400;
/** Walls are lit for this share of the map's height below the cut. */
const CUT_BAND = 0.02;

export class Cut {
  #slider = /** @type {HTMLInputElement} */ (byId("cut-height"));
  #isChosen = false;
  /** @type {Scene | null} */
  #scene = null;

  /** @param {(isSliding: boolean) => void} onChange */
  constructor(onChange) {
    byId("cut").onclick = () => {
      this.turn(!isPressed("cut"));
      onChange(false);
    };
    this.#slider.oninput = () => {
      this.#isChosen = true;
      this.#describe();
      onChange(true);
    };
  }

  /** @param {boolean} isOn */
  turn(isOn) {
    setPressed("cut", isOn);
    this.#describe();
  }

  /** @param {Scene} scene */
  update(scene) {
    this.#scene = scene;
    const rise = Math.max(scene.top - scene.floor, 1e-3);
    const step = roundStep(rise / CUT_STEPS);
    Object.assign(this.#slider, { min: step, step, max: step * Math.ceil(rise / step) });
    if (!this.#isChosen) this.#slider.valueAsNumber = USUAL_CUT * rise;
    this.#describe();
  }

  /** Its height in the scene, unless it is off. */
  get plane() {
    if (!this.#scene || !isPressed("cut")) return undefined;
    const { floor, top } = this.#scene;
    return { height: floor + this.#slider.valueAsNumber, band: CUT_BAND * (top - floor) };
  }

  #describe() {
    const base = this.#scene?.model.grid ? "the floor" : "the lowest surface";
    const text = `${measured(this.#slider.valueAsNumber)} above ${base}`;
    byId("cutting").hidden = !isPressed("cut");
    this.#slider.setAttribute("aria-valuetext", text);
    show("cut-text", text);
  }
}
