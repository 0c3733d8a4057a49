// Small screens, and the keyboard alone.

import assert from "node:assert/strict";

import { furnished, pieces, reportOf } from "./runs.js";
import { boxOf, covered, inEachBrowser, isPressed, pixelsOf, press, textOf, type } from "./session.js";

const focused = (page) => page.evaluate(() => document.activeElement.id || document.activeElement.textContent);

inEachBrowser("on a phone, upright or on its side, text has room and nothing covers the map", async (open) => {
  for (const [width, height] of [[390, 844], [844, 390]]) {
    const page = await open(reportOf(pieces()), { width, height });
    assert.ok(covered(await pixelsOf(page)) > 0.01);
    await press(page, "#plan");
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
    for (const selector of ["#about", "#reasons li", "#warnings li", "#view", "#chart"]) {
      assert.ok((await boxOf(page, selector)).width > 0.4 * width, `${selector} is narrow at ${width} pixels`);
    }
    const parts = [];
    for (const selector of ["#verdict", ".toolbar", "#view", ".shelf", ".tracking", "aside"]) {
      parts.push(await boxOf(page, selector));
    }
    parts.slice(1).forEach((part, index) => assert.ok(part.top >= parts[index].bottom - 1, `part ${index} is covered`));
    assert.ok(parts[2].height > 0.45 * height && parts[2].height < 0.75 * height);
    const ends = await page.$$eval("#stage button", (all) => all.map((it) => it.getBoundingClientRect().right));
    assert.ok(Math.max(...ends) < width);
  }
});

inEachBrowser("a button keeps the focus, and the chart, the ruler and the graph need no mouse", async (open) => {
  const page = await open(reportOf(furnished()));
  await type(page, "Tab", "Tab", "Enter");
  assert.deepEqual([await focused(page), await isPressed(page, ":focus")], ["Normals", true]);
  await page.focus('[data-value="grid"]');
  await type(page, "Enter");
  assert.deepEqual([await focused(page), await isPressed(page, ":focus")], ["Grid", true]);

  await page.focus("#chart");
  await type(page, "End", "ArrowLeft");
  assert.match(await textOf(page, "#reading"), /^frame 38 \(1\.267 s\): [\d.]+% inliers, residual [\d.]+ [cm]m$/);
  assert.equal(await page.$eval("#chart", (it) => it.ariaValueText), await textOf(page, "#reading"));

  await page.focus("#measure");
  await type(page, "Enter", "Enter", "ArrowRight", "ArrowRight", "Enter");
  assert.match(await textOf(page, "#ruler"), /^[\d.]+ c?m .* across/);
  await type(page, "Escape");
  assert.deepEqual([await focused(page), await textOf(page, "#ruler")], ["view", ""]);

  await page.$eval("#graph .node", (it) => it.focus());
  await type(page, "Enter");
  assert.ok((await textOf(page, "#node h3")).startsWith(await textOf(page, ":focus .name")));
});
