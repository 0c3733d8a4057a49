// The quality of tracking, frame by frame: the share of inliers, their residual, lost frames, loops and warnings.

import { byId, show, svg } from "./dom.js";
import { distance, figure, isScaleKnown, roundStep } from "./format.js";
import { spanOf, timeIn } from "./frames.js";

/** @import { Moment, Span, Track } from "./types.js" */

const MARGIN = { left: 42, right: 54, rightForUnits: 86, top: 12, bottom: 20 };
/** The least pixels from one frame's number to the next. */
const TICK_SPACING = 50;
const LOOP_TICK = 10;
/** Page Up and Page Down move by this share of the run. */
const PAGE_SHARE = 0.1;

export class Chart {
  #element = byId("chart");
  /** @type {{track: Track, marked: number[]} | null} */
  #shown = null;
  /** @type {number | null} */
  #picked = null;

  /** @param {(moment: Moment) => void} onPick */
  constructor(onPick) {
    const pick = (/** @type {Span | undefined} */ span) => span && onPick({ frame: span.frames[0], is_earlier: false });
    this.#element.onclick = (event) => pick(this.#spanUnder(event));
    this.#element.onpointermove = (event) => {
      if (event.buttons === 1) pick(this.#spanUnder(event));
      else this.#read(this.#spanUnder(event)?.frames[0] ?? null);
    };
    this.#element.onpointerleave = () => this.#read(this.#picked);
    this.#element.onkeydown = (event) => {
      const span = event.ctrlKey || event.metaKey || event.altKey ? undefined : this.#spanAfter(event.key);
      if (span) event.preventDefault();
      pick(span);
    };
    new ResizeObserver(() => this.#draw()).observe(this.#element);
  }

  /**
   * @param {Track} track
   * @param {number[]} marked The frames that warnings name.
   */
  update(track, marked) {
    this.#shown = { track, marked };
    byId("key-apart").hidden = !track.spans.some((span) => span.apart);
    byId("key-carried").hidden = !track.spans.some((span) => span.carried);
    byId("key-marked").hidden = !marked.length;
    this.#draw();
    if (!this.#element.matches(":hover")) this.#read(this.#picked);
  }

  /** @param {Moment} moment */
  select({ frame, is_earlier }) {
    this.#picked = is_earlier ? null : frame;
    this.#draw();
    this.#read(this.#picked);
  }

  /** @param {MouseEvent} event */
  #spanUnder({ clientX }) {
    if (!this.#shown) return undefined;
    const { left, right, first, last } = frameOfChart(this.#element, this.#shown.track);
    const share = (clientX - this.#element.getBoundingClientRect().x - left) / (right - left);
    return spanOf(this.#shown.track, first + share * (last - first));
  }

  /** @param {string} key */
  #spanAfter(key) {
    if (!this.#shown) return undefined;
    const { track } = this.#shown;
    const [count, page] = [track.spans.length, Math.ceil(PAGE_SHARE * track.spans.length)];
    const steps = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, PageDown: -page, PageUp: page };
    const step = { ...steps, Home: -count, End: count }[key];
    const now = this.#picked === null ? undefined : spanOf(track, this.#picked);
    const index = now ? track.spans.indexOf(now) : -1;
    return step ? track.spans[Math.min(Math.max(index + step, 0), count - 1)] : undefined;
  }

  /** @param {number | null} frame */
  #read(frame) {
    const text = frame === null || !this.#shown ? "" : readingAt(this.#shown.track, frame);
    show("reading", text || "Point at the chart, or give it the focus and use the arrow keys.");
  }

  #draw() {
    if (!this.#shown) return;
    const { track, marked } = this.#shown;
    const box = frameOfChart(this.#element, track);
    const { width, height, top, bottom, x } = box;
    const upright = (/** @type {number} */ frame) => [[x(frame), top], [x(frame), bottom]];
    const loops = track.loops.map(({ ends }) => [bottom, bottom - LOOP_TICK].map((y) => [x(ends[0].frame), y]));
    const parts = [
      ...track.spans.flatMap((span, index) => bandOf(span, track.spans[index + 1], box)),
      ...frameTicks(box),
      ...curvesOf(track.spans, box),
      svg("path", { class: "line loop", d: pathOf(loops) }),
      svg("path", { class: "marked", d: marked.map((frame) => `M${x(frame).toFixed(1)} ${top}l-5 -9h10z`).join("") }),
      svg("path", { class: "line picked", d: pathOf(this.#picked === null ? [] : [upright(this.#picked)]) }),
    ];
    show("chart", svg("svg", { width, height, "aria-hidden": "true" }, ...parts));
    const now = this.#picked ?? box.first;
    const values = { min: box.first, max: box.last, now, text: readingAt(track, now) };
    Object.entries(values).forEach(([name, value]) => this.#element.setAttribute(`aria-value${name}`, String(value)));
  }
}

/**
 * Where things go in the chart.
 * @param {HTMLElement} element
 * @param {Track} track
 */
function frameOfChart({ clientWidth: width, clientHeight: height }, { spans }) {
  const right = width - (isScaleKnown() ? MARGIN.right : MARGIN.rightForUnits);
  const [left, top, bottom] = [MARGIN.left, MARGIN.top, height - MARGIN.bottom];
  const [first, last] = [spans[0]?.frames[0] ?? 0, spans.at(-1)?.frames[1] ?? 0];
  const x = (/** @type {number} */ frame) => left + ((right - left) * (frame - first)) / (last - first || 1);
  const y = (/** @type {number} */ share) => bottom - (bottom - top) * share;
  return { width, height, left, right, top, bottom, first, last, x, y };
}

/** @typedef {ReturnType<typeof frameOfChart>} Box */

/** @param {Box} box */
function frameTicks({ left, right, first, last, width, height, x }) {
  const step = roundStep(Math.max(((last - first) * TICK_SPACING) / Math.max(right - left, TICK_SPACING), 1));
  const start = Math.ceil(first / step) * step;
  const frames = Array.from({ length: Math.floor((last - start) / step) + 1 }, (_, index) => start + index * step);
  return [
    ...frames.map((frame) => svg("text", { x: x(frame), y: height - 3, "text-anchor": "middle" }, String(frame))),
    svg("text", { x: width, y: height - 3, "text-anchor": "end" }, "frame"),
  ];
}

/**
 * @param {Span} span
 * @param {Span | undefined} next
 * @param {Box} box
 */
function bandOf({ frames, lost, apart, carried }, next, { top, bottom, right, x }) {
  const start = Math.min(x(frames[0]), right - 2);
  const size = { x: start, y: top, width: Math.max(x(next?.frames[0] ?? frames[1]) - start, 2), height: bottom - top };
  const [kind] = Object.entries({ lost, apart, carried }).find(([, count]) => count) ?? [];
  return kind ? [svg("rect", { class: kind, ...size })] : [];
}

/**
 * @param {Span[]} spans
 * @param {Box} box
 */
function curvesOf(spans, { width, left, right, bottom, x, y }) {
  const rule = (/** @type {number} */ share) => svg("path", { class: "rule", d: `M${left} ${y(share)}H${right}` });
  if (spans.every((span) => span.inlier_share === null)) {
    const hasPoses = spans.some((span) => !span.lost);
    const remark = hasPoses ? "The poses are not from a fit to the map." : "No frame has a pose.";
    return [rule(0), svg("text", { class: "remark", x: width / 2, y: y(0.5), "text-anchor": "middle" }, remark)];
  }
  const worst = roundStep(1.3 * Math.max(...spans.map((span) => span.residual_m ?? 0), 1e-5));
  const levels = [0, 0.5, 1].flatMap((share) => [
    rule(share),
    svg("text", { class: "inliers", x: left - 8, y: y(share) + 4, "text-anchor": "end" }, `${100 * share}%`),
    svg("text", { class: "residual", x: right + 8, y: y(share) + 4 }, share ? distance(worst * share) : "0"),
  ]);
  const inliers = runsOf(spans, (span) => span.inlier_share).map((run) => run.map(([at, it]) => [x(at), y(it)]));
  const residuals = runsOf(spans, (it) => it.residual_m).map((run) => run.map(([at, it]) => [x(at), y(it / worst)]));
  const under = inliers.map((run) => [[run[0][0], bottom], ...run, [run[run.length - 1][0], bottom]]);
  return [
    ...levels,
    svg("path", { class: "area", d: pathOf(under) }),
    svg("path", { class: "line inliers", d: pathOf(inliers) }),
    svg("path", { class: "line residual", d: pathOf(residuals) }),
  ];
}

/**
 * The stretches in which a figure is known, as frames and values.
 * @param {Span[]} spans
 * @param {(span: Span) => number | null} pick
 */
function runsOf(spans, pick) {
  /** @type {number[][][]} */
  const runs = [[]];
  for (const span of spans) {
    const value = pick(span);
    if (value === null) runs.push([]);
    else runs[runs.length - 1].push([span.frames[0], value]);
  }
  return runs.filter((run) => run.length);
}

/** @param {number[][][]} lines */
function pathOf(lines) {
  return lines.map((line) => `M${line.map((point) => point.map((at) => at.toFixed(1))).join("L")}h0`).join("");
}

/**
 * The chart's values at a frame, in words. Its time is the recording's, as warnings give it.
 * @param {Track} track
 * @param {number} frame
 */
function readingAt(track, frame) {
  const span = spanOf(track, frame);
  if (!span) return "";
  const { frames: [first, last], inlier_share: share, residual_m: residual, lost, apart, carried } = span;
  const many = (/** @type {number} */ count) => (first === last ? "" : `${count} `);
  const values = [
    share === null ? "" : `${figure(100 * share)}% inliers`,
    residual === null ? "" : `residual ${distance(residual)}`,
    lost ? `${many(lost)}lost` : "",
    apart ? `${many(apart)}not in the result` : "",
    carried ? `${many(carried)}not fitted, but posed by odometry or extrapolated` : "",
  ].filter(Boolean);
  const time = track.is_numbered ? "" : ` (${timeIn(span, frame).toFixed(3)} s)`;
  const among = first === last || !values.length ? "" : `, at worst in frames ${first} to ${last}`;
  return `frame ${frame}${time}${values.length ? ": " : ""}${values.join(", ")}${among}`;
}
