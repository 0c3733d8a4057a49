// `--view`, on a port of the loopback address that the run itself chose.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { test } from "node:test";

import { assertDrawsAndOrbits, covered, folder, open, pixelsOf, smalti, startLive } from "./session.js";

async function statusOf(url, options) {
  const [response] = await once(request(url, { agent: false, ...options }).end(), "response");
  response.resume();
  return response.statusCode;
}

test("the page shows the input, the prediction and the growing map, and then the result", async (t) => {
  const about = "</script><i id=intruder>";
  const run = await startLive(t, ["elastic", "--set", "source.laps=9", "--out", about]);
  const { page, complaints } = await open(t, run.url);
  await page.locator("#scale", { hasText: "surfels" }).waitFor();
  assert.equal(await page.textContent("#status"), "live");
  assert.match(await page.textContent("#pictures"), /input.*prediction/is);
  assert.ok(covered(await pixelsOf(page, "#pictures img")) > 0.9);
  await assertDrawsAndOrbits(page);
  assert.ok((await page.textContent("#command")).includes(about));
  assert.equal(await page.locator("#intruder").count(), 0);
  assert.deepEqual(complaints, []);

  run.interrupt();
  await run.status;
  await page.locator("#status", { hasText: /interrupted|completed|disconnected/ }).waitFor();
  assert.ok(covered(await pixelsOf(page)) > 0.02);
});

test("the server answers only this machine's own page, and has no files", async (t) => {
  const { url } = await startLive(t, ["elastic", "--out", "guarded"]);
  for (const [options, status] of [
    [{}, 200],
    [{ headers: { Host: `localhost:${url.port}`, Origin: `http://localhost:${url.port}` } }, 200],
    [{ headers: { Host: `other.example:${url.port}` } }, 403],
    [{ headers: { Origin: "http://other.example" } }, 403],
    [{ headers: { Origin: "null" } }, 403],
    [{ method: "POST" }, 405],
    [{ path: "/guarded/graph.yaml" }, 404],
    [{ path: "/../guarded/graph.yaml" }, 404],
  ]) {
    assert.equal(await statusOf(url, options), status, JSON.stringify(options));
  }
  assert.match(smalti(["run", "elastic", "--out", "busy", `--view=${url.port}`], 2).stderr, /in use/);
});

test("a browser that asks and never reads neither holds up the run nor changes it", async (t) => {
  const words = ["elastic", "--frames", "40"];
  smalti(["run", ...words, "--out", "alone"]);
  const run = await startLive(t, [...words, "--out", "watched"]);
  const sockets = [];
  const asking = setInterval(() => {
    const socket = connect(run.url.port, run.url.hostname).on("error", () => {});
    const paths = ["account", "model", "model", "model"];
    socket.pause().write(paths.map((path) => `GET /${path} HTTP/1.1\r\nHost: ${run.url.host}\r\n\r\n`).join(""));
    sockets.push(socket);
  }, 200);
  const status = await run.status;
  clearInterval(asking);
  sockets.forEach((socket) => socket.destroy());
  assert.equal(status, 0);
  for (const file of ["trajectory.txt", "map.ply", "map.smalti"]) {
    const [alone, watched] = ["alone", "watched"].map((out) => readFileSync(join(folder, out, file)));
    assert.ok(alone.equals(watched), file);
  }
});
