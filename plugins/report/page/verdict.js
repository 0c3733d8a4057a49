// What speaks against the result, at the top of the page: the verdict, errors and warnings.

import { byId, html, show } from "./dom.js";
import { counted } from "./format.js";
import { mentionsIn } from "./frames.js";
import { momentLink } from "./moment.js";

/** @import { Account, Run, Track } from "./types.js" */

/** How the runtime begins the reason of a run that failed. */
const FAILED = "the run failed: ";
/** Further warnings are folded away. */
const WARNINGS_SHOWN = 3;
/** @type {Record<string, string>} */
const MEANINGS = { broken: "The result is wrong, or much of it is missing.", doubtful: "The result may be wrong." };

/**
 * The verdict's reasons, without the one that repeats the first error.
 * @param {Run} run
 */
function reasonsOf({ errors, verdict }) {
  return verdict.reasons.filter((reason) => !(errors.length && reason.startsWith(FAILED)));
}

/**
 * While the run goes on, it is too early to call it good.
 * @param {Run} run
 * @param {boolean} isLive
 */
export function gradeOf({ verdict: { grade } }, isLive) {
  return isLive && grade === "good" ? "" : grade;
}

/**
 * @param {Account} account
 * @param {boolean} isLive
 */
export function showVerdict({ run, track }, isLive) {
  const [grade, errors, reasons] = [gradeOf(run, isLive), run.errors, reasonsOf(run)];
  Object.assign(byId("grade"), { className: `pill ${grade}`, hidden: !grade });
  show("grade", `verdict: ${grade}`);
  const isQuiet = !errors.length && !reasons.length && !run.warnings.length;
  Object.assign(byId("verdict"), { className: `card ${grade}`, hidden: isQuiet });
  show("meaning", ...(MEANINGS[grade] ? [html("b", {}, grade), MEANINGS[grade]] : []));
  show("errors", ...errors.map((error) => html("li", {}, ...explained(error, track))));
  show("reasons", ...reasons.map((reason) => html("li", {}, ...explained(reason, track))));

  // What is said of the whole run, such as its memory, comes before what the nodes said on the way.
  const warnings = [...run.warnings].sort((a, b) => Number(a.node !== null) - Number(b.node !== null));
  const items = warnings.map(({ node, message, count }) =>
    html("li", {}, html("b", {}, node ?? "run"), ...linked(message, track), count > 1 ? ` (${count} times)` : ""),
  );
  show("warnings", ...items.slice(0, WARNINGS_SHOWN));
  show("folded", ...items.slice(WARNINGS_SHOWN));
  show("folded-count", counted(items.length - WARNINGS_SHOWN, "more warning"));
  byId("more").hidden = items.length <= WARNINGS_SHOWN;
}

/**
 * A reason gives its cause, and after a semicolon or on a new line its remedy.
 * @param {string} text
 * @param {Track} track
 */
function explained(text, track) {
  const end = text.search(/(?<=; |\n)|$/);
  return [...linked(text.slice(0, end), track), html("span", { class: "remedy" }, ...linked(text.slice(end), track))];
}

/**
 * A text in which each frame can be picked. A bare time gets its frame's number.
 * @param {string} text
 * @param {Track} track
 */
function linked(text, track) {
  const mentions = mentionsIn(text, track);
  const parts = mentions.flatMap(({ start, end, frame }, index) => {
    const words = text.slice(start, end);
    const named = words.startsWith("frame") ? words : `frame ${frame}${track.is_numbered ? "" : ` (${words})`}`;
    return [text.slice(mentions[index - 1]?.end ?? 0, start), momentLink({ frame, is_earlier: false }, named)];
  });
  return [...parts, text.slice(mentions.at(-1)?.end ?? 0)];
}
