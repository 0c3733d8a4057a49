// Builds elements. A string only ever becomes text, so nothing in a run's names or messages is markup.

/** @typedef {Record<string, string | number>} Attributes */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {(Node | string)[]} children
 */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {(Node | string)[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {(Node | string)[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/**
 * Gives an element these children. Those that it has are changed in place, which keeps the focus and a selection.
 * @param {string} id
 * @param {(Node | string)[]} children
 */
export function show(id, ...children) {
  const fresh = document.createDocumentFragment();
  fresh.append(...children);
  matchChildren(byId(id), fresh);
}

/**
 * @param {Element} element
 * @param {Node} wanted
 */
function matchChildren(element, wanted) {
  const [olds, news] = [[...element.childNodes], [...wanted.childNodes]];
  olds.slice(news.length).forEach((old) => old.remove());
  news.forEach((fresh, index) => {
    const old = olds[index];
    if (!old) element.append(fresh);
    else if (old instanceof Element && fresh instanceof Element && old.tagName === fresh.tagName) match(old, fresh);
    else if (!old.isEqualNode(fresh)) old.replaceWith(fresh);
  });
}

/**
 * @param {Element} element
 * @param {Element} wanted
 */
function match(element, wanted) {
  element.getAttributeNames().forEach((name) => wanted.hasAttribute(name) || element.removeAttribute(name));
  for (const { name, value } of wanted.attributes) {
    if (element.getAttribute(name) !== value) element.setAttribute(name, value);
  }
  matchChildren(element, wanted);
}

/**
 * Tells of each press on something with a `data-value` within an element.
 * @param {string} id
 * @param {(value: string) => void} listener
 */
export function onPress(id, listener) {
  const press = (/** @type {Event} */ { target }) => {
    const value = target instanceof Element ? target.closest("[data-value]")?.getAttribute("data-value") : null;
    if (typeof value === "string") listener(value);
  };
  byId(id).addEventListener("click", press);
  // Only a real button turns these keys into a click.
  byId(id).addEventListener("keydown", (event) => {
    if (!(event.target instanceof SVGElement && ["Enter", " "].includes(event.key))) return;
    event.preventDefault();
    press(event);
  });
}

/** @type {(id: string) => boolean} */
export const isPressed = (id) => byId(id).getAttribute("aria-pressed") === "true";

/** @type {(id: string, isOn: boolean) => void} */
export const setPressed = (id, isOn) => byId(id).setAttribute("aria-pressed", String(isOn));
