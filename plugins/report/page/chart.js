// The quality of tracking over time: the share of inliers, their residual, lost frames and loops.

import { byId, show, svg } from "./dom.js";
import { distance, duration, figure, roundStep } from "./format.js";

/** @import { Span, Track } from "./types.js" */

const MARGIN = { left: 42, right: 54, top: 8, bottom: 20 };

/** @param {Track} track */
export function showChart({ spans, loops }) {
  const { clientWidth: width, clientHeight: height } = byId("chart");
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const end = Math.max(...spans.map((span) => span.time), 1e-3);
  const x = (/** @type {number} */ time) => left + ((right - left) * time) / end;
  const y = (/** @type {number} */ share) => bottom - (bottom - top) * share;
  const worst = roundStep(1.3 * Math.max(...spans.map((span) => span.residual_m ?? 0), 1e-5));
  const spanWidth = Math.max((right - left) / Math.max(spans.length, 1), 1);
  const isMeasured = spans.some((span) => span.inlier_share !== null);

  const levels = [0, 0.5, 1].flatMap((share) => [
    svg("path", { class: "rule", d: `M${left} ${y(share)}H${right}` }),
    svg("text", { class: "inliers", x: left - 8, y: y(share) + 4, "text-anchor": "end" }, `${100 * share}%`),
    svg("text", { class: "residual", x: right + 8, y: y(share) + 4 }, distance(worst * share)),
  ]);
  const step = roundStep((end * 90) / Math.max(right - left, 90));
  const ticks = Array.from({ length: Math.floor(end / step) + 1 }, (_, index) =>
    svg("text", { x: x(index * step), y: height - 3, "text-anchor": "middle" }, `${figure(index * step)} s`),
  );
  const band = (/** @type {Span} */ span) => {
    const box = { x: x(span.time) - spanWidth / 2, y: top, width: spanWidth + 0.5, height: bottom - top };
    return svg("rect", { class: span.lost ? "lost" : "span", ...box }, svg("title", {}, spanText(span)));
  };
  const inliers = runsOf(spans, (span) => span.inlier_share).map((run) => run.map(([at, it]) => [x(at), y(it)]));
  const residuals = runsOf(spans, (span) => span.residual_m).map((run) =>
    run.map(([at, it]) => [x(at), y(it / worst)]),
  );
  const under = inliers.map((run) => [[run[0][0], bottom], ...run, [run[run.length - 1][0], bottom]]);
  const hasPoses = spans.some((span) => !span.lost);
  const remark = hasPoses ? "The poses were given, or solved in an earlier pass." : "No frame has a pose.";
  const middle = { class: "remark", x: width / 2, y: y(0.5), "text-anchor": "middle" };
  const parts = [
    ...(isMeasured ? levels : [levels[0], svg("text", middle, remark)]),
    ...ticks,
    svg("path", { class: "area", d: pathOf(under) }),
    svg("path", { class: "line inliers", d: pathOf(inliers) }),
    svg("path", { class: "line residual", d: pathOf(residuals) }),
    svg("path", { class: "line loop", d: pathOf(loops.map(({ time }) => [[x(time), top], [x(time), bottom]])) }),
    ...spans.map(band),
  ];
  show("chart", svg("svg", { width, height, role: "img", "aria-label": "Tracking quality over time" }, ...parts));
}

/**
 * The stretches in which a figure is known, as times and values.
 * @param {Span[]} spans
 * @param {(span: Span) => number | null} pick
 */
function runsOf(spans, pick) {
  /** @type {number[][][]} */
  const runs = [[]];
  for (const span of spans) {
    const value = pick(span);
    if (value === null) runs.push([]);
    else runs[runs.length - 1].push([span.time, value]);
  }
  return runs.filter((run) => run.length);
}

/** @param {number[][][]} lines */
function pathOf(lines) {
  return lines.map((line) => `M${line.map((point) => point.map((at) => at.toFixed(1))).join("L")}h0`).join("");
}

/** @param {Span} span */
function spanText({ time, inlier_share: share, residual_m: residual, lost }) {
  const parts = [
    share === null ? "" : `${figure(100 * share)}% inliers`,
    residual === null ? "" : `residual ${distance(residual)}`,
    lost ? `${lost} lost` : "",
  ];
  return [duration(time), ...parts].filter(Boolean).join(", ");
}
