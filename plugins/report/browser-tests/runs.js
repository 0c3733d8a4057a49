// Runs the command in a folder of its own, and makes the runs that several tests look at.

import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

const SMALTI = process.env.SMALTI ?? fileURLToPath(new URL("../../../target/release/smalti", import.meta.url));
const [WIDTH, HEIGHT, FOCAL] = [160, 120, 131.25];

export const folder = mkdtempSync(join(tmpdir(), "smalti-report-"));
process.on("exit", () => rmSync(folder, { recursive: true }));

export const read = (path, encoding = "utf8") => readFileSync(join(folder, path), encoding);
export const statsOf = (out) => JSON.parse(read(`${out}/stats.json`));
export const reportOf = (out) => pathToFileURL(join(folder, out, "report.html"));

export function write(path, content) {
  mkdirSync(dirname(join(folder, path)), { recursive: true });
  writeFileSync(join(folder, path), content);
}

/** Takes the words as a list, or as one text if none has a space. */
export function smalti(words, status = 0) {
  const outcome = spawnSync(SMALTI, words.split?.(" ") ?? words, { cwd: folder, encoding: "utf8" });
  assert.equal(outcome.status, status, outcome.error?.message ?? outcome.stderr);
  return outcome;
}

/** Starts a run with `--view`, which ends with the test at the latest. */
export async function startLive(test, words) {
  const run = spawn(SMALTI, ["run", ...words, "--view=0"], { cwd: folder, stdio: ["ignore", "ignore", "pipe"] });
  test.after(() => run.kill("SIGKILL"));
  const status = once(run, "exit").then(([code]) => code);
  let log = "";
  const url = await new Promise((resolve, reject) => {
    run.stderr.on("data", (text) => {
      const found = (log += text).match(/http:\/\/127\.0\.0\.1:\d+\//);
      if (found) resolve(new URL(found[0]));
    });
    status.then(() => reject(new Error(log)));
  });
  return { url, status, signal: (name) => run.kill(name) };
}

/** Makes a folder unless it is there, and gives its name. */
export function made(name, make) {
  if (!existsSync(join(folder, name))) make(name);
  return name;
}

export const run = (out, words, status = 0) => made(out, () => smalti(`run ${words} --out ${out}`, status));

export const simulated = (scene, frames = 40) =>
  made(`${scene}-${frames}`, (name) =>
    smalti(`simulate ${name} --scene ${scene} --frames ${frames} --size ${WIDTH}x${HEIGHT}`),
  );

/** A copy of a report whose account of the run has been changed. */
export function edited(out, name, change) {
  const edit = (_, start, json) => {
    const account = JSON.parse(json);
    change(account);
    return start + JSON.stringify(account).replaceAll("<", "\\u003c");
  };
  write(`${name}/report.html`, read(`${out}/report.html`).replace(/(id="account">)([^<]*)/, edit));
  return name;
}

/** A PGM or PPM file whose bytes at each pixel come from `paint`. */
function image(kind, white, paint) {
  const pixels = Array.from({ length: WIDTH * HEIGHT }, (_, at) => paint(at % WIDTH, Math.floor(at / WIDTH)));
  return Buffer.concat([Buffer.from(`${kind}\n${WIDTH} ${HEIGHT}\n${white}\n`), Buffer.from(pixels.flat())]);
}

/** A room with a textured mesh and a grid. */
export const furnished = () =>
  run("furnished", `rgbd ${simulated("room")} --export textured,grid --triangles 5000 --set textured.voxel_m=0.05`);

/**
 * Frames 100 to 111 of a grey wall 2 m away, with a green and a blue square whose middles are 1 m apart across and
 * 0.5 m in height. The camera slides along it by 2 cm a frame, and has no pose at frames 105 to 107. A mask covers the
 * left tenth of each image.
 */
export const wall = () =>
  made("wall", () => {
    const frames = Array.from({ length: 12 }, (_, index) => 100 + index);
    const place = (frame) => 0.02 * (frame - 100);
    for (const frame of frames) {
      const paint = (column, row) => {
        const [x, y] = [place(frame) + (2 * (column - 79.5)) / FOCAL, (2 * (row - 59.5)) / FOCAL];
        const isNear = (left, up) => Math.max(Math.abs(x - left), Math.abs(y - up)) < 0.1;
        return isNear(-0.4, 0.25) ? [0, 255, 0] : isNear(0.6, -0.25) ? [0, 0, 255] : [150, 150, 150];
      };
      write(`flat/color/${frame}.ppm`, image("P6", 255, paint));
      write(`flat/depth/${frame}.pgm`, image("P5", 65535, () => [2000 >> 8, 2000 & 255]));
    }
    cpSync(join(folder, simulated("room"), "camera.yaml"), join(folder, "flat/camera.yaml"));
    const posed = frames.filter((frame) => frame < 105 || frame > 107);
    write("flat/poses.txt", posed.map((frame) => `${frame} ${place(frame)} 0 0 0 0 0 1\n`).join(""));
    write("left.pgm", image("P5", 255, (column) => [column < WIDTH / 10 ? 255 : 0]));
    smalti("run posed flat --mask left.pgm --set mesh=null --out wall");
  });

/** Three scenes, cut together on a clock that starts in 2011. The first, which is the result, has 12 frames of 30. */
export const pieces = () =>
  made("pieces", () => {
    const parts = [[simulated("room"), 12], [simulated("floor", 60), 9], [simulated("gallery", 9), 9]];
    const files = parts.flatMap(([scene, count]) => {
      const rows = read(`${scene}/depth.txt`).split("\n").slice(1, 1 + count);
      return rows.map((row) => `../${scene}/${row.split(" ")[1]}`);
    });
    write("cut/depth.txt", files.map((file, index) => `${(1305031102 + index / 30).toFixed(6)} ${file}\n`).join(""));
    cpSync(join(folder, simulated("room"), "camera.yaml"), join(folder, "cut/camera.yaml"));
    smalti("run icp-fusion cut --set tracker.restart_after=2 --out pieces");
  });
