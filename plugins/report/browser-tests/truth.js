// The page must not flatter a bad scan.

import assert from "node:assert/strict";

import { edited, pieces, read, reportOf, run, simulated, statsOf, wall, write } from "./runs.js";
import { boxOf, changed, covered, inEachBrowser, patchOf, pixelsOf, press, textOf, textsOf } from "./session.js";

const GIVEN = "--set source.poses=groundtruth.txt";
const LOST = [255, 107, 107];

inEachBrowser("a scan in pieces has its verdict first, one figure for tracked, and every piece", async (open) => {
  const page = await open(reportOf(pieces()));
  const { verdict, tracked, frames } = statsOf("pieces");
  assert.deepEqual([verdict.grade, tracked, frames], ["broken", 12, 30]);
  assert.deepEqual(await textsOf(page, "#reasons li"), verdict.reasons);
  assert.match(await textOf(page, "#reasons .remedy"), /^film the way/);
  assert.ok((await boxOf(page, "#verdict")).bottom < (await boxOf(page, "#stage")).top);
  assert.equal(await page.$eval("#status", (it) => it.className.trim()), "pill");
  assert.match(await page.title(), /^pieces ← cut · broken/);
  assert.match(await textOf(page, "#figures"), /^30frames40%tracked: 12 of 303pieces/);
  assert.match(await textOf(page, "#verdict"), /has 12 of 30 frames/);

  const buttons = '#layers [aria-label="Pieces"] button';
  assert.deepEqual(await textsOf(page, buttons), ["Result", "Piece 1", "Piece 2"]);
  await press(page, '[data-value="piece 0"]');
  await press(page, '[data-value="piece 1"]');
  const last = await pixelsOf(page);
  await press(page, '[data-value="piece 2"]');
  assert.ok(covered(last) > 0.03 && covered(await pixelsOf(page)) === 0);
});

inEachBrowser("a warning about lost tracking leads to its frame, on the chart and in the map", async (open) => {
  const page = await open(reportOf(pieces()));
  const [, frame, time] = (await textOf(page, "#warnings")).match(/starts afresh .*? at frame (\d+) \((\S+) s\)/);
  assert.ok(Math.abs(time - (1305031102 + frame / 30)) < 0.001);
  const before = await pixelsOf(page);
  await press(page, "#warnings button");
  assert.equal(await textOf(page, "#reading"), `frame ${frame} (${time} s): not in the result`);
  assert.ok(changed(before, await pixelsOf(page)) > 0.002);
  assert.ok((await boxOf(page, "#chart .marked")).width > 0 && (await boxOf(page, "#chart .apart")).width > 0);

  // Any plugin may give a bare time.
  const warn = ({ run }) => (run.warnings = [{ node: "other", message: `it slipped at ${time} s`, count: 1 }]);
  const other = await open(reportOf(edited("pieces", "timed", warn)));
  assert.equal(await textOf(other, "#warnings button"), `frame ${frame} (${time} s)`);
});

inEachBrowser("lost frames are a gap that is not travelled, and frame numbers are not seconds", async (open) => {
  const page = await open(reportOf(wall()));
  assert.match(await textOf(page, "#figures"), /75%tracked: 9 of 12.*[^\d]14 cmtravelled/);
  await press(page, "#reasons button");
  assert.equal(await textOf(page, "#reading"), "frame 105: lost");
  assert.match(await textOf(page, "#chart"), /100.*110.*frame/);
  assert.doesNotMatch(await textOf(page, "#chart"), /\d s/);
  assert.ok((await patchOf(page, LOST, 10)).count > 30);
});

inEachBrowser("free space is the robot's own grid", async (open) => {
  const out = run("floor", `floor ${simulated("floor", 60)} --set free_space.threshold_m=0.002`);
  const page = await open(reportOf(out));
  const [, width, height, body] = read("floor/free_space.pgm", "latin1").match(/^P5\n(\d+) (\d+)\n255\n(.*)$/s);
  const cells = await page.$eval("#pictures .cells", (image) => {
    const context = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
    context.drawImage(image, 0, 0);
    const { data } = context.getImageData(0, 0, image.naturalWidth, image.naturalHeight);
    const grey = (at) => (data[at + 3] < 255 ? 205 : data[at] > 200 ? 0 : 254);
    return Array.from({ length: data.length / 4 }, (_, index) => grey(4 * index)).join();
  });
  assert.equal(cells, [...Buffer.from(body, "latin1")].join());
  assert.ok(width * height === body.length && new Set(body).size === 3);
  await press(page, '#modes [data-value="Free space"]');
  assert.match(await textOf(page, "#legend"), /^free_space\.yaml: floor ± 2 mm/);
});

inEachBrowser("a run that tracked nothing gives all that the runtime said, and has travelled 0 m", async (open) => {
  const out = run("untracked", `elastic ${simulated("room")} --frames 6 --depth-scale 1000 --set prepare.far_m=3`, 1);
  const page = await open(reportOf(out));
  assert.deepEqual(await textsOf(page, ".pill"), ["verdict: broken", "failed"]);
  const advice = /^no frame was tracked, most likely because the median depth.*; correct the unit with --depth-scale/;
  assert.match(await textOf(page, "#errors"), advice);
  assert.equal((await textOf(page, "#verdict")).match(/most likely/g).length, 1);
  assert.match(await textOf(page, "#figures"), /closed0 mtravelled/);
  assert.equal(await textOf(page, "#notice"), "This run left no map.");
});

inEachBrowser("a memory budget that was passed is the first warning", async (open) => {
  const page = await open(reportOf(run("budget", `posed ${simulated("room")} ${GIVEN} --memory-budget 64M`, 1)));
  assert.match(await textOf(page, "#warnings li"), /over its budget of 64 MiB/);
});

inEachBrowser("a georeferenced height map and its grid lie in one place", async (open) => {
  const scene = simulated("floor", 60);
  const rows = read(`${scene}/groundtruth.txt`).trim().split("\n").slice(1).map((row) => row.split(" ").map(Number));
  write("far.txt", rows.map(([time, x, y, ...rest]) => [time, x + 5e5, y + 4e6, ...rest].join(" ")).join("\n"));
  const free_space = { use: "output.free_space", params: { threshold_m: 0.05 }, inputs: { map: "fusion.map" } };
  write("far.yaml", JSON.stringify({ extend: "multiscale", nodes: { free_space } }));
  const page = await open(reportOf(run("far", `far.yaml ${scene} --set source.poses=far.txt`)));
  const map = await pixelsOf(page);
  await press(page, '[data-value="grid"]');
  assert.ok(covered(map) > 0.05 && changed(map, await pixelsOf(page)) > 0.8 * covered(map));
});
