// Opens pages in headless Chromium and Firefox, and looks at them.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { after, test } from "node:test";

import puppeteer from "puppeteer-core";

const PATIENCE_MS = 120_000;
/** Both draw WebGL in software, without a display. */
const BROWSERS = {
  chromium: {
    names: ["chromium", "chromium-browser", "google-chrome"],
    // Its sandbox does not start as root, nor in most containers. It opens only the tests' own pages.
    options: { args: ["--no-sandbox", "--use-angle=swiftshader", "--enable-unsafe-swiftshader"] },
  },
  firefox: {
    names: ["firefox-esr", "firefox"],
    options: {
      browser: "firefox",
      env: { ...process.env, EGL_PLATFORM: "surfaceless", MOZ_WEBGL_FORCE_EGL: "1" },
      extraPrefsFirefox: { "webgl.force-enabled": true },
    },
  },
};

const launched = new Map();
after(() => Promise.all([...launched.values()].map(async (browser) => (await browser).close())));

function launch(name) {
  const { names, options } = BROWSERS[name];
  const candidates = process.env.PATH.split(delimiter).flatMap((place) => names.map((it) => join(place, it)));
  const executablePath = process.env[name.toUpperCase()] ?? candidates.find(existsSync);
  assert.ok(executablePath, `${name} is not on the PATH. Install it, or name it with ${name.toUpperCase()}=FILE.`);
  return puppeteer.launch({ executablePath, timeout: PATIENCE_MS, ...options });
}

/**
 * A test in each browser, or in those that BROWSERS names. It is given a function that opens an address, and fails if a
 * page throws or asks for anything from elsewhere, or if a file's page writes to the console.
 */
export function inEachBrowser(title, check) {
  for (const name of process.env.BROWSERS?.split(",") ?? Object.keys(BROWSERS)) {
    test(`${name}: ${title}`, async (t) => {
      if (!launched.has(name)) launched.set(name, launch(name));
      const complaints = [];
      await check((url, viewport) => open(t, launched.get(name), url, viewport, complaints), t);
      assert.deepEqual(complaints, []);
    });
  }
}

async function open(t, browser, url, viewport, complaints) {
  const page = await (await browser).newPage();
  t.after(() => page.close());
  page.setDefaultTimeout(PATIENCE_MS);
  await page.setViewport(viewport ?? { width: 1000, height: 800 });
  const isOwn = (address) => address.startsWith(url.href) || address.startsWith("data:");
  if (url.protocol === "file:") page.on("console", (message) => complaints.push(message.text()));
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("request", (request) => isOwn(request.url()) || complaints.push(request.url()));
  await page.goto(url.href);
  if (url.protocol === "file:") await settled(page);
  return page;
}

export const textOf = (page, selector) => page.$eval(selector, (element) => element.textContent);
export const textsOf = (page, selector) => page.$$eval(selector, (all) => all.map((element) => element.textContent));
export const boxOf = (page, selector) => page.$eval(selector, (element) => element.getBoundingClientRect().toJSON());
export const isPressed = (page, selector) => page.$eval(selector, (element) => element.ariaPressed === "true");

/** It polls on a timer, since a tab in the background draws no frames. */
export function untilText(page, selector, pattern) {
  const has = (selector, source) => new RegExp(source).test(document.querySelector(selector).textContent);
  return page.waitForFunction(has, { polling: 50 }, selector, pattern.source);
}

export const settled = (page) => page.waitForFunction(() => document.getElementById("view").ariaBusy === "false");

export async function press(page, selector) {
  await page.click(selector);
  await settled(page);
}

export async function type(page, ...keys) {
  for (const key of keys) await page.keyboard.press(key);
  await settled(page);
}

/** Clicks at a place in an element, in pixels from its corner. */
export async function clickAt(page, selector, [x, y]) {
  await page.$eval(selector, (element) => element.scrollIntoView({ block: "nearest" }));
  const box = await boxOf(page, selector);
  await page.mouse.click(Math.round(box.x + x), Math.round(box.y + y));
  await settled(page);
}

/** A canvas once the view has settled, shrunk to 64×64 pixels of red, green, blue and alpha. */
export async function pixelsOf(page, selector = "#view") {
  await settled(page);
  const text = await page.$eval(selector, (element) => {
    const context = new OffscreenCanvas(64, 64).getContext("2d");
    context.drawImage(element, 0, 0, 64, 64);
    return context.getImageData(0, 0, 64, 64).data.join();
  });
  return text.split(",").map(Number);
}

/** How many of the view's opaque pixels have about this colour, their middle, and their bounds. */
export async function patchOf(page, colour, slack = 40) {
  await settled(page);
  const find = (canvas, colour, slack) => {
    const context = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
    context.drawImage(canvas, 0, 0);
    const { data, width } = context.getImageData(0, 0, canvas.width, canvas.height);
    const [xs, ys] = [[], []];
    for (let at = 0; at < data.length; at += 4) {
      if (data[at + 3] < 200 || colour.some((it, channel) => Math.abs(data[at + channel] - it) > slack)) continue;
      xs.push(((at / 4) % width) + 0.5);
      ys.push(Math.floor(at / 4 / width) + 0.5);
    }
    const middle = [xs, ys].map((all) => all.reduce((sum, it) => sum + it, 0) / all.length);
    const bounds = [xs, ys].map((all) => [Math.min, Math.max].map((pick) => all.reduce((a, b) => pick(a, b), all[0])));
    return { count: xs.length, middle, bounds };
  };
  return page.$eval("#view", find, colour, slack);
}

function shareOfPixels(pixels, holds) {
  const starts = Array.from({ length: pixels.length / 4 }, (_, index) => 4 * index);
  return starts.filter(holds).length / starts.length;
}

/** The ground's lines and the path are thin, so only a map makes many pixels opaque. */
export const covered = (pixels) => shareOfPixels(pixels, (at) => pixels[at + 3] === 255);

export const changed = (first, second) =>
  shareOfPixels(first, (at) => [0, 1, 2, 3].some((part) => Math.abs(first[at + part] - second[at + part]) > 8));

export async function dragView(page, [right, down]) {
  await page.$eval("#view", (element) => element.scrollIntoView({ block: "nearest" }));
  const { x, y, width, height } = await boxOf(page, "#view");
  const start = [x + width / 2, y + height / 2].map(Math.round);
  await page.mouse.move(...start);
  await page.mouse.down();
  await page.mouse.move(start[0] + right, start[1] + down);
  await page.mouse.up();
  await settled(page);
}

export async function assertDrawsAndOrbits(page) {
  const first = await pixelsOf(page);
  assert.ok(covered(first) > 0.05, `the map covers ${covered(first)} of the view`);
  await dragView(page, [150, 20]);
  const turned = await pixelsOf(page);
  assert.ok(changed(first, turned) > 0.05 && covered(turned) > 0.02, "dragging did not turn the map");
}
