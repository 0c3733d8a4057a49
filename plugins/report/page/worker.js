// The live page's service worker. Once the run's server has gone, it answers a reload with the page that it has kept.
// It is not part of report.html.

/**
 * @typedef {object} Duties
 * @property {Request} request
 * @property {(work: Promise<unknown>) => void} waitUntil
 * @property {(response: Promise<Response>) => void} respondWith
 * @typedef {Event & Duties} WorkerEvent
 */

const PAGE_CACHE = "smalti";

addEventListener("install", (event) => {
  /** @type {WorkerEvent} */ (event).waitUntil(caches.open(PAGE_CACHE).then((cache) => cache.add("/")));
});

addEventListener("fetch", (event) => {
  const asked = /** @type {WorkerEvent} */ (event);
  if (asked.request.mode !== "navigate" || new URL(asked.request.url).pathname !== "/") return;
  asked.respondWith(page(asked.request));
});

/** @param {Request} request */
async function page(request) {
  const cache = await caches.open(PAGE_CACHE);
  const fresh = await fetch(request).catch(() => undefined);
  // A later version of smalti has another page, and the documents that are kept will be that one's.
  if (fresh?.ok) await cache.put("/", fresh.clone()).catch(() => {});
  return fresh ?? (await cache.match("/")) ?? Response.error();
}
