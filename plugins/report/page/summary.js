// The words and figures of a run: its outcome, verdict, command, warnings and files.

import { byId, html, show } from "./dom.js";
import { counted, distance, duration, figure, setScaleKnown } from "./format.js";

/** @import { Account, Run } from "./types.js" */

/** @param {string} status */
export function showStatus(status) {
  byId("status").className = `pill ${status}`;
  show("status", status);
}

/** @param {Account} account */
export function showSummary({ run, track, live_model }) {
  const isLive = live_model !== null;
  const isUntracked = !run.errors.length && !run.interrupted && run.figures.tracked === 0;
  const errors = isUntracked ? ["no frame was tracked"] : run.errors;
  showStatus(errors.length ? "failed" : isLive ? "live" : run.interrupted ? "interrupted" : "completed");
  show("about", run.about);
  show("command", run.command);
  show("errors", ...errors.map((error) => html("p", {}, error)));
  showVerdict(run, isLive);
  show("footer", [`smalti ${run.version}`, run.device].filter(Boolean).join(" · "));
  byId("progress").style.width = isLive && run.expected_frames ? `${(100 * run.frames) / run.expected_frames}%` : "0";

  const isMetric = run.figures.scale_is_unknown !== 1;
  setScaleKnown(isMetric);
  const loops = track.loop_count + (run.figures.loops_closed ?? 0);
  const posed = track.frames - track.lost;
  const tiles = [
    [figure(run.frames), isLive && run.expected_frames ? `of ${counted(run.expected_frames, "frame")}` : "frames"],
    [`${Math.floor((1000 * posed) / Math.max(track.frames, 1)) / 10}%`, "tracked"],
    [figure(loops), loops === 1 ? "loop closed" : "loops closed"],
    [distance(track.length_m), isMetric ? "travelled" : "travelled: the scale is unknown"],
    [duration(run.seconds), `at ${figure(run.frames / Math.max(run.seconds, 1e-3))} fps`],
    [run.peak_memory_mib === null ? "–" : figure(run.peak_memory_mib), "MiB at most"],
  ];
  show("figures", ...tiles.map(([value, label]) => html("div", {}, html("b", {}, value), label)));
  showWarnings(run);

  const rows = [...Object.entries(run.files), ...Object.entries(run.figures).map(([name, it]) => [name, figure(it)])];
  show("files", ...rows.flatMap(([name, about]) => [html("dt", {}, name), html("dd", {}, about)]));
}

/**
 * While the run goes on, it is too early to call it good.
 * @param {Run} run
 * @param {boolean} isLive
 */
function showVerdict({ verdict: { grade, reasons }, errors }, isLive) {
  byId("grade").className = `pill ${grade}`;
  byId("grade").hidden = !grade || (isLive && grade === "good");
  show("grade", `verdict: ${grade}`);
  byId("reasons").className = grade;
  const unshown = reasons.filter((reason) => !errors.some((error) => reason.endsWith(error)));
  show("reasons", ...unshown.map((reason) => html("li", {}, reason)));
}

/** @param {Run} run */
function showWarnings({ warnings }) {
  const items = warnings.map(({ node, message, count }) =>
    html("li", {}, html("b", {}, node ?? "run"), message, count > 1 ? ` (${count} times)` : ""),
  );
  show("warnings", ...(items.length ? items : [html("li", { class: "none" }, "None.")]));
  show("warned", counted(warnings.length, "warning"));
  byId("warned").hidden = !warnings.length;
}
