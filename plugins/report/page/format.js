// Numbers as people read them.

/** @param {number} value */
export function figure(value) {
  const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  // Adding zero takes the sign off minus zero.
  return (value + 0).toLocaleString("en", digits);
}

let isMetric = true;

/**
 * One camera may not know its scale. Its lengths are then shown without a unit of length.
 * @param {boolean} isKnown
 */
export function setScaleKnown(isKnown) {
  isMetric = isKnown;
}

export const isScaleKnown = () => isMetric;

/** @param {number} metres */
export function distance(metres) {
  if (!isMetric) return `${figure(metres)} units`;
  const size = Math.abs(metres);
  if (size >= 1 || size === 0) return `${figure(metres)} m`;
  return size >= 0.01 ? `${figure(metres * 100)} cm` : `${figure(metres * 1000)} mm`;
}

/**
 * A length that was measured, which keeps its centimetres however long it is.
 * @param {number} metres
 */
export function measured(metres) {
  return isMetric && metres >= 1 ? `${metres.toFixed(2)} m` : distance(metres);
}

/**
 * Rounded down, so that only the whole is 100%.
 * @param {number} part
 * @param {number} whole
 */
export function percentage(part, whole) {
  return `${Math.floor((1000 * part) / Math.max(whole, 1)) / 10}%`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 1) return `${figure(Math.round(seconds * 1e5) / 100)} ms`;
  return seconds < 600 ? `${figure(seconds)} s` : `${figure(seconds / 60)} min`;
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * The least of 1, 2, 5, 10 and so on, in either direction, that is no less than a positive value.
 * @param {number} value
 */
export function roundStep(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * ([1, 2, 5].find((step) => step * decade >= value) ?? 10);
}
