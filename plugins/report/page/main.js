// Shows the run that the page embeds, or else follows the one that serves it.

import { Chart } from "./chart.js";
import { byId, onPress } from "./dom.js";
import { setScaleKnown } from "./format.js";
import { markedFrames } from "./frames.js";
import { Graph } from "./graph.js";
import { Follower } from "./live.js";
import { unpacked } from "./model.js";
import { Photograph, showLoops } from "./moment.js";
import { Pictures } from "./pictures.js";
import { showSummary } from "./summary.js";
import { showVerdict } from "./verdict.js";
import { Viewer } from "./viewer.js";

/** @import { ShowRun } from "./live.js" */
/** @import { Moment } from "./types.js" */

/** @type {(moment: Moment) => void} */
const pickMoment = (moment) => [viewer, chart, photograph].forEach((part) => part.select(moment));

const viewer = new Viewer(pickMoment);
const chart = new Chart(pickMoment);
const photograph = new Photograph(pickMoment);
const smallPictures = new Pictures(viewer);
const graph = new Graph();

/** @type {ShowRun} */
function showRun(account, model, isLive) {
  const { run, track } = account;
  const marked = markedFrames(run, track);
  setScaleKnown(run.figures.scale_is_unknown !== 1);
  showVerdict(account, isLive);
  showSummary(account, isLive);
  showLoops(track);
  graph.update(account);
  photograph.update(model.photos, run);
  chart.update(track, marked);
  viewer.update(model, track, marked, isLive);
  smallPictures.update(account, isLive);
}

for (const id of ["verdict", "loops"]) {
  onPress(id, (moment) => {
    pickMoment(JSON.parse(moment));
    byId("stage").scrollIntoView({ block: "nearest" });
  });
}

byId("copy").onclick = () => {
  getSelection()?.selectAllChildren(byId("command"));
  // Where the clipboard is out of reach, the selection is left for the user to copy.
  navigator.clipboard?.writeText(byId("command").textContent ?? "").catch(() => {});
};

const [embeddedAccount, embeddedModel] = ["account", "model"].map((id) => JSON.parse(byId(id).textContent ?? ""));
if (embeddedAccount) showRun(embeddedAccount, await unpacked(embeddedModel), false);
else await new Follower(showRun).follow();
