// report.html, opened from the disk: what it draws, its size, and users' text.

import assert from "node:assert/strict";
import { statSync } from "node:fs";

import { edited, furnished, made, reportOf, run, simulated, smalti, statsOf, write } from "./runs.js";
import { assertDrawsAndOrbits, changed, covered, inEachBrowser, pixelsOf, press, textOf, textsOf } from "./session.js";

async function assertModesDiffer(page, names) {
  assert.deepEqual(await textsOf(page, "#modes button"), names);
  let last = await pixelsOf(page);
  for (const name of names.slice(1)) {
    await press(page, `#modes [data-value="${name}"]`);
    const next = await pixelsOf(page);
    assert.ok(changed(last, next) > 0.02, `${name} looks like the mode before it`);
    last = next;
  }
}

inEachBrowser("surfels are drawn in four ways, beside the run's graph and command", async (open) => {
  const page = await open(reportOf(run("surfels", `elastic ${simulated("room")}`)));
  await assertDrawsAndOrbits(page);
  await assertModesDiffer(page, ["Colour", "Normals", "Confidence", "Height"]);

  const names = await textsOf(page, "#nodes td:first-child");
  assert.deepEqual(names.sort(), Object.keys(statsOf("surfels").nodes).sort());
  assert.equal((await textsOf(page, "#graph .node")).length, names.length);
  assert.match(await textOf(page, "#command"), /smalti run elastic room-40 --out surfels$/);
  assert.match(await textOf(page, "#figures"), /^40frames100%tracked/);
  assert.deepEqual(await textsOf(page, ".pill"), ["verdict: good", "completed"]);
  assert.equal(await page.title(), "surfels ← room-40 · good · smalti");
  assert.ok(await page.$eval("#verdict", (it) => it.hidden));
});

inEachBrowser("a height map also shows free space and its level of detail", async (open) => {
  const page = await open(reportOf(run("heights", `multiscale ${simulated("relief")}`)));
  await assertDrawsAndOrbits(page);
  await assertModesDiffer(page, ["Colour", "Normals", "Confidence", "Height", "Free space", "Level of detail"]);
});

inEachBrowser("a map is thinned to the size allowed, and is still whole", async (open) => {
  const report = reportOf(run("thinned", "posed --frames 6 --set report.max_mb=1 --set mesh=null"));
  assert.ok(statSync(report).size <= 1e6);
  const page = await open(report);
  assert.match(await textOf(page, "#scale"), / of .* surfels/);
  assert.ok(covered(await pixelsOf(page)) > 0.05);
});

inEachBrowser("a node shows its parameters, the defaults too", async (open) => {
  const page = await open(reportOf(furnished()));
  const index = (await textsOf(page, "#graph .name")).indexOf("textured");
  await press(page, `#graph [data-value="${index}"]`);
  assert.match(await textOf(page, "#node h3"), /^texturedoutput\.textured/);
  assert.deepEqual(await textsOf(page, "#node dl div"), ["triangles5000", "voxel_m0.05", "cropnot set"]);
});

inEachBrowser("markup in a path, a description, a reason or a node's name stays text", async (open) => {
  const path = "<img src=x onerror=console.log(1)><!--<script>&amp;";
  const about = "</script><i id=intruder>";
  made("markup", () => {
    smalti(["simulate", path, "--frames", "6", "--size", "160x120"]);
    write(`${path}/rgb/0.100000.png`, "broken");
    const nodes = { renamed: { use: "output.kitti", inputs: { pose: "fusion.pose" } } };
    write("markup.yaml", JSON.stringify({ extend: "elastic", about, nodes }));
    smalti(["run", "markup.yaml", path, "--out", "markup"]);
  });
  // A graph cannot have such a name. The page must not depend on that, so the name is put in afterwards.
  const name = "<b>bold";
  const out = edited("markup", "renamed", ({ run }) => {
    run.nodes.find((node) => node.name === "renamed").name = name;
    run.verdict = { grade: "doubtful", reasons: [`${about} at frame 2; ${about}`] };
  });

  const page = await open(reportOf(out));
  await press(page, `#graph [data-value="${(await textsOf(page, "#graph .name")).indexOf("source")}"]`);
  assert.equal(await textOf(page, "#about"), about);
  assert.equal(await textOf(page, "#reasons"), `${about} at frame 2; ${about}`);
  for (const selector of ["#command", "#warnings", "#node", "title"]) {
    assert.ok((await textOf(page, selector)).includes(path), selector);
  }
  assert.ok((await textsOf(page, "#graph .name")).includes(name));
  assert.deepEqual(await textsOf(page, "#intruder, img[src=x], #nodes b"), []);
});
