// `--view`, on a port of the loopback address that the run itself chose.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { folder, read, reportOf, simulated, smalti, startLive } from "./runs.js";
import { assertDrawsAndOrbits, covered, inEachBrowser, pixelsOf, textOf, textsOf, untilText } from "./session.js";

/** A slow link takes this long over the result, in this many parts. */
const [SLOW_MS, SLOW_PARTS] = [4000, 20];

async function statusOf(url, options) {
  const [response] = await once(request(url, { agent: false, ...options }).end(), "response");
  response.resume();
  return response.statusCode;
}

/**
 * A tunnel to a run, like ssh's: it takes each answer whole at once, and hands it on in its own time. Nothing passes
 * while it `isDown`, and the result passes slowly. If it `cutsResult`, the last part of that never does.
 */
async function tunnelTo(t, target) {
  const tunnel = { isDown: false, cutsResult: false };
  const server = createServer((asked, answer) => {
    const headers = { ...asked.headers, host: target.host };
    const onward = request(new URL(asked.url, target), { headers, agent: false }, async (response) => {
      const body = Buffer.concat(await response.toArray().catch(() => []));
      const parts = body.includes('"is_final":true') ? SLOW_PARTS : 1;
      answer.writeHead(response.statusCode, response.headers);
      for (let part = 0; part < parts; part++) {
        const isCut = tunnel.cutsResult && part === SLOW_PARTS - 1;
        if (tunnel.isDown || isCut || !response.complete) return answer.destroy();
        answer.write(body.subarray(...[part, part + 1].map((at) => Math.floor((body.length * at) / parts))));
        if (parts > 1) await sleep(SLOW_MS / parts);
      }
      answer.end();
    });
    onward.on("error", () => answer.destroy()).end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return Object.assign(tunnel, { url: new URL(`http://127.0.0.1:${server.address().port}/`) });
}

/** A run that goes on until it is stopped. */
const endless = (t, out) =>
  startLive(t, ["icp-fusion", "--set", "source.laps=99", "--set", "prepare.binning=4", "--out", out]);

const surfelsOf = async (page) => (await textOf(page, "#scale")).split(" · ")[0];

inEachBrowser("two tabs follow a run, one by a slow link that drops, and both end on its result", async (open, t) => {
  const about = `<i id=intruder>${t.name.split(":")[0]}`;
  const run = await endless(t, about);
  const tunnel = await tunnelTo(t, run.url);
  const far = await open(tunnel.url);
  await untilText(far, "#scale", /surfels/);
  tunnel.isDown = true;
  await untilText(far, "#status", /reconnecting|disconnected/);
  tunnel.isDown = false;
  await untilText(far, "#status", /^live$/);

  const near = await open(run.url);
  await untilText(near, "#scale", /surfels/);
  assert.deepEqual(await textsOf(near, ".pill:not([hidden])"), ["live"]);
  assert.match(await textOf(near, "#pictures"), /input.*prediction/is);
  assert.ok(covered(await pixelsOf(near, "#pictures img")) > 0.9);
  await assertDrawsAndOrbits(near);
  assert.ok((await textOf(near, "#command")).includes(about));

  run.signal("SIGINT");
  await run.status;
  for (const page of [near, far]) await untilText(page, "#status", /interrupted|disconnected/);
  await near.reload();
  await untilText(near, "#connection", /browser's copy|does not answer/);
  assert.ok(covered(await pixelsOf(near)) > 0.02);
  const file = await open(reportOf(about));
  for (const page of [near, far]) {
    assert.equal(await textOf(page, "#status"), "interrupted");
    assert.equal(await surfelsOf(page), await surfelsOf(file));
    assert.equal(await textOf(page, "#connection code"), join(folder, about, "report.html"));
    assert.deepEqual(await textsOf(page, "#intruder"), []);
  }
});

inEachBrowser("a page that did not get the result does not say that the run is complete", async (open, t) => {
  const run = await endless(t, "severed");
  const tunnel = await tunnelTo(t, run.url);
  const page = await open(tunnel.url);
  await untilText(page, "#scale", /surfels/);
  tunnel.cutsResult = true;
  run.signal("SIGINT");
  await untilText(page, "#status", /fetching the result|interrupted/);
  tunnel.isDown = true;
  run.signal("SIGKILL");
  await untilText(page, "#status", /disconnected|interrupted/);
  assert.match(await textOf(page, "#connection"), /not its result.*severed\/report\.html$/);
});

test("the server answers only this machine's own page, and has no files", async (t) => {
  const { url } = await endless(t, "guarded");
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
  const words = ["elastic", simulated("room")];
  smalti(["run", ...words, "--out", "alone"]);
  const run = await startLive(t, [...words, "--out", "watched"]);
  const sockets = [];
  const asking = setInterval(() => {
    const socket = connect(run.url.port, run.url.hostname).on("error", () => {});
    const paths = ["account", "model", "model", "model"];
    socket.pause().write(paths.map((path) => `GET /${path} HTTP/1.1\r\nHost: ${run.url.host}\r\n\r\n`).join(""));
    sockets.push(socket);
  }, 20);
  const status = await run.status;
  clearInterval(asking);
  sockets.forEach((socket) => socket.destroy());
  assert.equal(status, 0);
  for (const file of ["trajectory.txt", "map.ply", "map.smalti"]) {
    const [alone, watched] = ["alone", "watched"].map((out) => read(join(out, file), null));
    assert.ok(alone.equals(watched), file);
  }
});
