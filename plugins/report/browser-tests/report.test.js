// report.html, opened from the disk.

import assert from "node:assert/strict";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";

import { assertDrawsAndOrbits, changed, covered, folder, open, pixelsOf, smalti } from "./session.js";

const reportOf = (out) => pathToFileURL(join(folder, out, "report.html"));

async function assertModesDiffer(page, names) {
  assert.deepEqual(await page.locator("#modes button").allTextContents(), names);
  let last = await pixelsOf(page);
  for (const name of names.slice(1)) {
    await page.click(`#modes button[value="${name}"]`);
    const next = await pixelsOf(page);
    assert.ok(changed(last, next) > 0.02, `${name} looks like the mode before it`);
    last = next;
  }
}

test("surfels are drawn in four ways, beside the run's graph and command", async (t) => {
  smalti(["simulate", "room", "--frames", "40", "--size", "160x120"]);
  smalti(["run", "elastic", "room", "--out", "surfels"]);
  const { page, complaints } = await open(t, reportOf("surfels"));
  await assertDrawsAndOrbits(page);
  await assertModesDiffer(page, ["Colour", "Normals", "Confidence", "Height"]);

  const stats = JSON.parse(readFileSync(join(folder, "surfels/stats.json"), "utf8"));
  const names = await page.locator("#nodes td:first-child").allTextContents();
  assert.deepEqual(names.sort(), Object.keys(stats.nodes).sort());
  assert.equal(await page.locator("#graph .node").count(), names.length);
  assert.match(await page.textContent("#command"), /smalti run elastic room --out surfels$/);
  assert.match(await page.textContent("#figures"), /^40frames100%tracked/);
  assert.equal(await page.textContent("#status"), "completed");
  assert.equal(await page.textContent("#grade"), "verdict: good");
  assert.ok(await page.locator("#chart path").count());
  assert.deepEqual(complaints, []);
});

test("a height map also shows free space and its level of detail", async (t) => {
  smalti(["simulate", "relief", "--scene", "relief", "--frames", "40", "--size", "160x120"]);
  smalti(["run", "multiscale", "relief", "--out", "heights"]);
  const { page, complaints } = await open(t, reportOf("heights"));
  await assertDrawsAndOrbits(page);
  await assertModesDiffer(page, ["Colour", "Normals", "Confidence", "Height", "Free space", "Level of detail"]);
  assert.deepEqual(complaints, []);
});

test("a verdict that is not good is shown with its reasons, as text", async (t) => {
  smalti(["simulate", "gap", "--frames", "20", "--size", "160x120"]);
  const poses = readFileSync(join(folder, "gap/groundtruth.txt"), "utf8").trim().split("\n");
  writeFileSync(join(folder, "gap/few.txt"), poses.slice(0, -4).join("\n"));
  smalti(["run", "posed", "gap", "--out", "doubted", "--set", "source.poses=few.txt", "--set", "mesh=null"]);
  const { verdict } = JSON.parse(readFileSync(join(folder, "doubted/stats.json"), "utf8"));
  assert.match(verdict.reasons[0], /^4 of 20 frames have no pose/);
  const text = readFileSync(reportOf("doubted"), "utf8");
  writeFileSync(reportOf("doubted"), text.replace("4 of 20 frames have", "<i id=intruder>4 of 20 frames have"));

  const { page, complaints } = await open(t, reportOf("doubted"));
  await pixelsOf(page);
  assert.equal(await page.textContent("#grade"), "verdict: doubtful");
  assert.deepEqual(await page.locator("#reasons li").allTextContents(), [`<i id=intruder>${verdict.reasons[0]}`]);
  assert.deepEqual(complaints, []);
});

test("a map is thinned to the size allowed, and is still whole", async (t) => {
  smalti(["run", "posed", "--frames", "10", "--out", "thinned", "--set", "report.max_mb=1", "--set", "mesh=null"]);
  assert.ok(statSync(reportOf("thinned")).size <= 1e6);
  const { page, complaints } = await open(t, reportOf("thinned"));
  assert.match(await page.textContent("#scale"), / of .* surfels/);
  assert.ok(covered(await pixelsOf(page)) > 0.05);
  assert.deepEqual(complaints, []);
});

test("markup in a path, a description or a node's name stays text", async (t) => {
  const path = "<img src=x onerror=console.log(1)><!--<script>&amp;";
  const about = "</script><i id=intruder>";
  smalti(["simulate", path, "--frames", "6", "--size", "160x120"]);
  writeFileSync(join(folder, path, "rgb/0.100000.png"), "broken");
  const run = (name, status) => {
    const nodes = { [name]: { use: "output.kitti", inputs: { pose: "fusion.pose" } } };
    writeFileSync(join(folder, "markup.yaml"), JSON.stringify({ extend: "elastic", about, nodes }));
    smalti(["run", "markup.yaml", path, "--out", "markup"], status);
  };
  // A graph cannot have such a name. The page must not depend on that, so the name is put in afterwards.
  const name = "<b>bold";
  run(name, 2);
  run("renamed", 0);
  const text = readFileSync(reportOf("markup"), "utf8");
  writeFileSync(reportOf("markup"), text.replaceAll('"renamed"', JSON.stringify(name)));

  const { page, complaints } = await open(t, reportOf("markup"));
  await pixelsOf(page);
  assert.equal(await page.textContent("#about"), about);
  assert.ok((await page.textContent("#command")).includes(path));
  assert.ok((await page.textContent("#warnings")).includes(path));
  assert.ok((await page.locator("#graph .name").allTextContents()).includes(name));
  assert.equal(await page.locator("#intruder, img[src=x], #nodes b").count(), 0);
  assert.deepEqual(complaints, []);
});
