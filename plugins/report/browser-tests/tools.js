// The ruler, the plan and its cut, the layers, and the photographs.

import assert from "node:assert/strict";

import { edited, furnished, made, pieces, read, reportOf, run, simulated, smalti, wall } from "./runs.js";
import { boxOf, changed, clickAt, covered, dragView, inEachBrowser, isPressed, patchOf } from "./session.js";
import { pixelsOf, press, textOf, textsOf, type } from "./session.js";

const [GREEN, BLUE] = [[0, 230, 0], [0, 0, 230]];
const FIRST_VISIT = [108, 155, 255];
const CROSS = [255, 107, 107];
const LOOP = [94, 230, 255];

function assertNear(value, expected, slack) {
  assert.ok(Math.abs(value - expected) <= slack, `${value} is not within ${slack} of ${expected}`);
}

/** The lengths in a text, in metres. */
const lengthsIn = (text) =>
  [...text.matchAll(/([\d.]+) (c|m)?m\b/g)].map(([, n, unit]) => n / ({ c: 100, m: 1000 }[unit] ?? 1));

/** Of the surfels in a binary PLY file, each of which begins with its x. */
function extentAlongX(path) {
  const file = read(path, null);
  const count = Number(file.toString("latin1").match(/element vertex (\d+)/)[1]);
  const body = file.subarray(file.indexOf("end_header\n") + "end_header\n".length);
  const xs = Array.from({ length: count }, (_, index) => body.readFloatLE((index * body.length) / count));
  return Math.max(...xs) - Math.min(...xs);
}

async function measureSquares(page) {
  const squares = [await patchOf(page, GREEN), await patchOf(page, BLUE)];
  await press(page, "#measure");
  for (const { middle } of squares) await clickAt(page, "#view", middle);
  return textOf(page, "#ruler");
}

inEachBrowser("the ruler gives the distance between two points, in metres only if those are known", async (open) => {
  const page = await open(reportOf(wall()));
  const lengths = lengthsIn(await measureSquares(page));
  [Math.hypot(1, 0.5), 1, 0.5].forEach((expected, index) => assertNear(lengths[index], expected, 0.025));
  await clickAt(page, "#view", [3, 60]);
  assert.match(await textOf(page, "#ruler"), /^Nothing is mapped there/);

  const unscaled = await open(reportOf(edited("wall", "unscaled", ({ run }) => (run.figures.scale_is_unknown = 1))));
  assert.match(await measureSquares(unscaled), /^1\.1\d? units .*the scale is unknown$/);
  await press(unscaled, "#plan");
  assert.match(await textOf(unscaled, "#bar"), /units$/);
  assert.deepEqual(lengthsIn((await textsOf(unscaled, "#stage, #figures, .tracking")).join(" ")), []);
});

inEachBrowser("a plan is to the scale of its bar, and the cut takes away what is above it", async (open) => {
  const page = await open(reportOf(wall()));
  await press(page, "#plan");
  await press(page, '[data-value="path"]');
  const metresPerPixel = lengthsIn(await textOf(page, "#bar"))[0] / (await boxOf(page, "#bar i")).width;
  // The cut lights the wall from end to end.
  const { bounds } = await patchOf(page, [255, 255, 255], 60);
  const [long, thin] = bounds.map(([low, high]) => (high - low) * metresPerPixel).sort((a, b) => b - a);
  assertNear(long, extentAlongX("wall/map.ply"), 0.04);
  assertNear(thin, 0, 0.05);
  await press(page, "#measure");
  await clickAt(page, "#view", [100, 100]);
  await clickAt(page, "#view", [220, 260]);
  assertNear(lengthsIn(await textOf(page, "#ruler"))[0], 200 * metresPerPixel, 0.02);

  await press(page, "#plan");
  await press(page, "#cut");
  // It starts between the two squares.
  assert.ok((await patchOf(page, GREEN)).count > 50 && (await patchOf(page, BLUE)).count === 0);
  await page.focus("#cut-height");
  await type(page, "End");
  assert.ok((await patchOf(page, BLUE)).count > 50);
  assertNear(lengthsIn(await textOf(page, "#cut-text"))[0], 1.8, 0.1);
});

inEachBrowser("no distance is given between two pieces", async (open) => {
  const page = await open(reportOf(pieces()));
  await press(page, "#plan");
  const names = [await patchOf(page, [62, 207, 173], 12), await patchOf(page, [181, 156, 255], 12)];
  await press(page, "#measure");
  for (const { middle } of names) await clickAt(page, "#view", middle);
  assert.match(await textOf(page, "#ruler"), /in two pieces/);
});

inEachBrowser("the textured mesh, the surfels and the grid are layers of one place", async (open) => {
  const page = await open(reportOf(furnished()));
  await press(page, '[data-value="path"]');
  assert.match(await textOf(page, "#scale"), /^[\d,]+ triangles/);
  const mesh = await pixelsOf(page);
  await press(page, '[data-value="surface"]');
  assert.match(await textOf(page, "#scale"), /^[\d,]+ surfels · squares/);
  const surfels = await pixelsOf(page);
  const both = mesh.flatMap((it, at) => (mesh[at | 3] + surfels[at | 3] === 510 ? Math.abs(it - surfels[at]) : []));
  assert.ok(both.length / mesh.length > 0.6 * covered(surfels) && covered(surfels) > 0.05);
  assert.ok(both.reduce((sum, it) => sum + it) / both.length < 20, "the texture is not where the surfels' colours are");

  await press(page, '[data-value="grid"]');
  assert.match(await textOf(page, "#legend"), /^occupancy\.yaml, cells of 5 cm/);
  assert.ok(changed(surfels, await pixelsOf(page)) > 0.03);
  await press(page, "#top");
  await dragView(page, [0, -40]);
  assert.equal(await isPressed(page, "#top"), false);
});

inEachBrowser("every visit is a layer, and loops are drawn and listed", async (open) => {
  const room = simulated("room");
  const maps = [run("first", `rgbd ${room} --frames 24`), run("second", `rgbd ${room} --start 16`)];
  const merged = made("merged", () => smalti(`merge ${maps[0]}/map.smalti ${maps[1]}/map.smalti --out merged`));
  const page = await open(reportOf(merged));
  assert.deepEqual(await textsOf(page, '[aria-label="Visits"] button'), ["Visit 1", "Visit 2"]);
  const loops = await textsOf(page, "#loops li");
  assert.ok(loops.some((text) => text.match(/\d+/g).map((frame) => frame >= 24).join() === "true,false"), `${loops}`);
  assert.match(await textOf(page, "#figures"), new RegExp(`tracked${loops.length}loops? closed`));
  assert.ok((await patchOf(page, LOOP, 10)).count > 20);
  await press(page, "#loops button");
  assert.ok((await textOf(page, "#reading")).startsWith(loops[0].split(" met")[0]));
  await press(page, '[data-value="loops"]');
  assert.equal((await patchOf(page, LOOP, 10)).count, 0);

  const resumed = await open(reportOf(run("resumed", `rgbd ${room} --start 16 --map first/map.smalti`)));
  assert.deepEqual(await textsOf(resumed, '[aria-label="Visits"] button'), ["Visit 1", "This run"]);
  await press(resumed, '#modes [data-value="Visit"]');
  assert.ok((await patchOf(resumed, FIRST_VISIT)).count > 1000);
  await press(resumed, '[data-value="visit 0"]');
  assert.equal((await patchOf(resumed, FIRST_VISIT, 20)).count, 0);
  assert.ok(covered(await pixelsOf(resumed)) > 0.005);
});

inEachBrowser("a moment on the chart, or a camera on the path, shows its photograph and its mask", async (open) => {
  const page = await open(reportOf(wall()));
  const { width, height } = await boxOf(page, "#chart");
  await clickAt(page, "#chart", [width - 56, height / 2]);
  assert.equal(await textOf(page, "#photo"), "frame 109, the nearest kept to 111");
  assert.equal(await textOf(page, "#masked"), "10% neither tracked nor mapped");
  const mask = await pixelsOf(page, "#photo .mask");
  assert.deepEqual([3, 32].map((column) => mask[4 * column + 3] > 0), [true, false]);
  const later = await pixelsOf(page, "#photo img");

  // The cross is on the last camera before the gap.
  await clickAt(page, "#view", (await patchOf(page, CROSS, 10)).middle);
  assert.match(await textOf(page, "#photo"), /^frame 103/);
  assert.match(await textOf(page, "#reading"), /^frame 10[34]$/);
  assert.ok(changed(later, await pixelsOf(page, "#photo img")) > 0.01);
  await press(page, "#later");
  await press(page, "#masks");
  assert.deepEqual([await textOf(page, "#photo"), await textsOf(page, "#photo .mask")], ["frame 106", []]);

  const unwire = ({ run }) => (run.edges = run.edges.filter((edge) => edge.input !== "masks"));
  const other = await open(reportOf(edited("wall", "unwired", unwire)));
  assert.match(await textOf(other, "#masked"), /The masks of source are not shown/);
});
