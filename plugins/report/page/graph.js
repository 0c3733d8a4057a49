// The graph, with the time that each node took: as a diagram, as bars and as a table. A node that is picked
// shows its parameters.

import { byId, html, onPress, show, svg } from "./dom.js";
import { counted, duration, figure } from "./format.js";
import { layOut } from "./layout.js";

/** @import { Place, Route } from "./layout.js" */
/** @import { Account, GraphNode } from "./types.js" */

const BOX = { width: 146, height: 50, gap: 40 };
const BAR_WIDTH = 76;
const BUSIEST_SHOWN = 5;

/** @type {(node: GraphNode) => number} */
const secondsOf = (node) => node.build_seconds + node.tick_seconds + node.finish_seconds;

/** @type {(text: string, most: number) => string} */
const shortened = (text, most) => (text.length > most ? `…${text.slice(1 - most)}` : text);

/** @type {(place: Place) => number} */
const leftOf = (place) => place.column * (BOX.width + BOX.gap);

export class Graph {
  /** @type {Account | null} */
  #account = null;
  #picked = -1;

  constructor() {
    for (const id of ["graph", "busiest", "nodes"]) {
      onPress(id, (index) => {
        this.#picked = Number(index);
        if (this.#account) this.update(this.#account);
        byId("node").scrollIntoView({ block: "nearest" });
      });
    }
  }

  /** @param {Account} account */
  update(account) {
    this.#account = account;
    showGraph(account, this.#picked);
    const node = account.run.nodes[this.#picked];
    show("node", ...(node ? nodeDetails(node, account.params) : [html("p", {}, "Pick a node to see its parameters.")]));
  }
}

/**
 * @param {Account} account
 * @param {number} picked
 */
function showGraph({ run: { nodes, edges } }, picked) {
  const longest = Math.max(...nodes.map(secondsOf), 1e-9);
  const layout = layOut(nodes.length, edges, BOX.height);
  const width = layout.columns * (BOX.width + BOX.gap) - BOX.gap;
  const size = `max-width: ${width + 2}px; min-width: ${0.7 * width}px`;
  const wires = layout.routes.map((route) => wire(route, nodes));
  const boxes = nodes.map((node, index) => {
    const state = { "data-value": index, "aria-pressed": String(index === picked) };
    return nodeBox(node, layout.nodes[index], secondsOf(node) / longest, state);
  });
  show("graph", svg("svg", { viewBox: `-1 0 ${width + 2} ${layout.height}`, style: size }, ...wires, ...boxes));

  const busiest = [...nodes].sort((a, b) => secondsOf(b) - secondsOf(a));
  const bar = (/** @type {GraphNode} */ node) => [
    html("button", { class: "link", title: node.node_type, "data-value": nodes.indexOf(node) }, node.name),
    html("div", {}, html("i", { style: `width: ${(100 * secondsOf(node)) / longest}%` })),
    html("b", {}, duration(secondsOf(node))),
  ];
  show("busiest", ...busiest.slice(0, BUSIEST_SHOWN).flatMap(bar));
  show("nodes", ...nodes.map(nodeRow));
}

/**
 * @param {GraphNode} node
 * @param {Place} place
 * @param {number} share Of the slowest node's time.
 * @param {Record<string, string | number>} state
 */
function nodeBox(node, place, share, state) {
  const { width, height } = BOX;
  const time = duration(secondsOf(node));
  const transform = `translate(${leftOf(place)} ${place.y - height / 2})`;
  return svg(
    "g",
    { class: "node", role: "button", tabindex: 0, transform, ...state },
    svg("title", {}, `${node.name}: ${node.node_type}`),
    svg("rect", { width, height, rx: 7 }),
    svg("rect", { class: "share", x: 9, y: height - 11, width: BAR_WIDTH * share, height: 2.5, rx: 1 }),
    svg("text", { class: "name", x: 9, y: 16 }, shortened(node.name, 17)),
    svg("text", { class: "time", x: width - 9, y: height - 6, "text-anchor": "end" }, time),
    svg("text", { x: 9, y: 30 }, shortened(node.node_type, 23)),
  );
}

/**
 * @param {Route} route
 * @param {GraphNode[]} nodes
 */
function wire({ edges, places }, nodes) {
  const { from, to, delay } = edges[0];
  // A delayed edge runs a little lower, so that it does not hide the one that it answers.
  const level = (/** @type {Place} */ place) => place.y + (delay && place.height === BOX.height ? 10 : 0);
  const [first, last] = [places[0], places[places.length - 1]];
  const curves = places.slice(1).map((place, index) => {
    const [x, y, middle] = [leftOf(place), level(place), leftOf(place) - BOX.gap / 2];
    return `H${x - BOX.gap}C${middle} ${level(places[index])} ${middle} ${y} ${x} ${y}`;
  });
  const start = `M${leftOf(first) + BOX.width} ${level(first)}`;
  const tip = from < to ? `M${leftOf(last)} ${level(last)}l-6 -3v6z` : `${start}l6 -3v6z`;
  const names = edges.map((edge) => {
    const late = edge.delay ? `, delay ${edge.delay}` : "";
    return `${nodes[from].name}.${edge.output} → ${nodes[to].name}.${edge.input}${late}`;
  });
  const paths = [svg("path", { d: start + curves.join("") }), svg("path", { class: "tip", d: tip })];
  return svg("g", { class: delay ? "wire delayed" : "wire" }, svg("title", {}, names.join("\n")), ...paths);
}

/**
 * @param {GraphNode} node
 * @param {Account["params"]} params
 */
function nodeDetails(node, params) {
  // In a graph of several stages, a name begins with the stage's.
  const rows = Object.entries(params).find(([name]) => name === node.name.split("/").at(-1))?.[1];
  const work = `${counted(node.ticks, "tick")} in ${duration(secondsOf(node))}`;
  const entry = (/** @type {string[]} */ [name, value]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value === "null" ? "not set" : value));
  return [
    html("h3", {}, node.name, html("span", {}, `${node.node_type} · ${work}`)),
    rows?.length
      ? html("dl", {}, ...rows.map(entry))
      : html("p", {}, rows ? "It has no parameters." : "Its parameters are not known."),
  ];
}

/**
 * @param {GraphNode} node
 * @param {number} index
 */
function nodeRow(node, index) {
  const mean = node.tick_seconds / Math.max(node.ticks, 1);
  const seconds = [mean, node.longest_tick_seconds, node.build_seconds, node.finish_seconds, secondsOf(node)];
  const counters = Object.entries(node.counters).map(([name, count]) => `${name} ${figure(count)}`);
  const name = html("button", { class: "link", "data-value": index }, node.name);
  const cells = [name, node.node_type, figure(node.ticks), ...seconds.map(duration), counters.join(", ")];
  return html("tr", {}, ...cells.map((cell) => html("td", {}, cell)));
}
