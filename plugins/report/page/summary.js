// The words and figures of a run: its title, outcome, command and files.

import { byId, html, show } from "./dom.js";
import { counted, distance, duration, figure, isScaleKnown, percentage } from "./format.js";
import { gradeOf } from "./verdict.js";

/** @import { Account } from "./types.js" */

/**
 * @param {string} status
 * @param {string} [look] The class that colours it.
 */
export function showStatus(status, look = status) {
  byId("status").className = `pill ${look}`;
  show("status", status);
}

/**
 * @param {Account} account
 * @param {boolean} isLive
 */
export function showSummary(account, isLive) {
  const { run } = account;
  const grade = gradeOf(run, isLive);
  const ending = run.interrupted ? "interrupted" : "completed";
  const status = run.errors.length ? "failed" : isLive ? "live" : ending;
  // Reaching the end is no praise of the result.
  showStatus(status, status === "completed" && grade !== "good" ? "" : status);
  document.title = [nameOf(account), isLive ? "live" : grade, "smalti"].filter(Boolean).join(" · ");
  show("about", run.about);
  show("command", run.command);
  show("footer", [`smalti ${run.version}`, run.device].filter(Boolean).join(" · "));
  byId("progress").style.width = isLive && run.expected_frames ? `${(100 * run.frames) / run.expected_frames}%` : "0";
  show("figures", ...tilesOf(account, isLive).map(([value, label]) => html("div", {}, html("b", {}, value), label)));
  const rows = [...Object.entries(run.files), ...Object.entries(run.figures).map(([name, it]) => [name, figure(it)])];
  show("files", ...rows.flatMap(([name, about]) => [html("dt", {}, name), html("dd", {}, about)]));
}

/**
 * The output folder and the end of the input's path, which tell one run's tab from another's.
 * @param {Account} account
 */
function nameOf({ folder, params }) {
  const input = params.source?.find(([name, value]) => name === "input" && value !== "null")?.[1];
  return input ? `${folder} ← ${input.split("/").filter(Boolean).slice(-2).join("/")}` : folder;
}

/**
 * @param {Account} account
 * @param {boolean} isLive
 */
function tilesOf({ run, track }, isLive) {
  // As in the terminal, a frame is tracked if it is in trajectory.txt.
  const inResult = track.pieces[0]?.frames ?? 0;
  const [tracked, frames] = isLive ? [inResult, track.frames] : [run.figures.tracked ?? inResult, run.frames];
  const loops = Math.max(track.loop_count, run.figures.loops_closed ?? 0);
  const closed = [figure(loops), loops === 1 ? "loop closed" : "loops closed"];
  return [
    [figure(run.frames), isLive && run.expected_frames ? `of ${counted(run.expected_frames, "frame")}` : "frames"],
    [percentage(tracked, frames), tracked < frames ? `tracked: ${figure(tracked)} of ${figure(frames)}` : "tracked"],
    track.piece_count > 1 ? [figure(track.piece_count), "pieces"] : closed,
    [distance(track.length_m), isScaleKnown() ? "travelled" : "travelled; scale unknown"],
    [duration(run.seconds), `at ${figure(run.frames / Math.max(run.seconds, 1e-3))} fps`],
    [run.peak_memory_mib === null ? "–" : figure(run.peak_memory_mib), "MiB at most"],
  ];
}
