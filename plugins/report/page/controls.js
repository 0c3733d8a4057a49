// The mouse, touches and keys of the 3D view. Pixels count from its middle.

/** @import { Orbit } from "./orbit.js" */

/**
 * @typedef {object} Listeners
 * @property {(change: (orbit: Orbit) => void) => void} move
 * @property {(pixel: number[]) => void} tap
 * @property {(event: KeyboardEvent) => boolean} key Says whether it has used the key.
 */

/** A pointer that strays no further than this, in pixels, taps and does not drag. */
const TAP_SLACK = 5;
const KEY_PIXELS = 24;
const KEY_ZOOM = 0.85;

/** @type {(key: string) => number[] | undefined} */
export const arrowOf = (key) => ({ ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] })[key];

/**
 * @param {HTMLElement} element
 * @param {Listeners} listeners
 */
export function listenTo(element, listeners) {
  const { move, key } = listeners;
  listenToPointers(element, listeners);
  element.addEventListener("contextmenu", (event) => event.preventDefault());
  const onWheel = (/** @type {WheelEvent} */ event) => {
    event.preventDefault();
    const about = fromMiddle(element, event).map((at) => at / element.clientHeight);
    move((orbit) => orbit.zoom(Math.exp(event.deltaY * (event.deltaMode ? 0.04 : 0.0012)), about));
  };
  element.addEventListener("wheel", onWheel, { passive: false });
  element.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (key(event)) return event.preventDefault();
    const step = arrowOf(event.key)?.map((sign) => sign * KEY_PIXELS);
    const factor = { "+": KEY_ZOOM, "=": KEY_ZOOM, "-": 1 / KEY_ZOOM }[event.key];
    if (step) move((orbit) => drag(orbit, step, event.shiftKey, element.clientHeight));
    if (factor) move((orbit) => orbit.zoom(factor));
    if (step || factor) event.preventDefault();
  });
}

/**
 * A plain drag turns the map, but slides a plan.
 * @param {Orbit} orbit
 * @param {number[]} step
 * @param {boolean} isShifted
 * @param {number} height The view's.
 */
function drag(orbit, step, isShifted, height) {
  if (isShifted === orbit.isPlan) orbit.turn(step);
  else orbit.slide(step, height);
}

/**
 * @param {HTMLElement} element
 * @param {MouseEvent} event
 */
function fromMiddle(element, { clientX, clientY }) {
  const { x, y, width, height } = element.getBoundingClientRect();
  return [clientX - x - width / 2, clientY - y - height / 2];
}

/**
 * @param {HTMLElement} element
 * @param {Listeners} listeners
 */
function listenToPointers(element, { move, tap }) {
  /** @type {Map<number, number[]>} */
  const pointers = new Map();
  let isTap = false;
  const gap = () => {
    const [a, b] = pointers.values();
    return b ? Math.max(Math.hypot(a[0] - b[0], a[1] - b[1]), 1) : 1;
  };
  element.addEventListener("pointerdown", (event) => {
    element.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, fromMiddle(element, event));
    isTap = pointers.size === 1 && event.button === 0;
  });
  element.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && isTap) tap(fromMiddle(element, event));
  });
  element.addEventListener("lostpointercapture", (event) => pointers.delete(event.pointerId));
  element.addEventListener("pointermove", (event) => {
    const [last, now, lastGap] = [pointers.get(event.pointerId), fromMiddle(element, event), gap()];
    if (!last) return;
    const step = [now[0] - last[0], now[1] - last[1]].map((pixels) => pixels / pointers.size);
    isTap &&= Math.hypot(...step) <= TAP_SLACK;
    if (isTap) return;
    pointers.set(event.pointerId, now);
    move((orbit) => {
      if (pointers.size === 1 && event.buttons === 1) drag(orbit, step, event.shiftKey, element.clientHeight);
      else orbit.slide(step, element.clientHeight);
      orbit.zoom(lastGap / gap());
    });
  });
}
