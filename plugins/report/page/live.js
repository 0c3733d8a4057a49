// Follows the run that serves the page, until it has that run's result.

import { html, show } from "./dom.js";
import { percentage } from "./format.js";
import { NO_MODEL, unpacked } from "./model.js";
import { showStatus } from "./summary.js";

/** @import { Model } from "./model.js" */
/** @import { Account, ModelData } from "./types.js" */
/** @typedef {(account: Account, model: Model, isLive: boolean) => void} ShowRun */

const POLL_MS = 250;
const RETRY_MS = 1000;
/** While a document comes in, the server is told this often that the page is still there. */
const HEARTBEAT_MS = 1000;
/** A request that has brought nothing for this long is made anew. */
const STALL_MS = 20_000;
/** After this long without an answer, the page stops promising one. It goes on asking. */
const DISCONNECTED_MS = 5000;
/** `worker.js` keeps the page in the same cache. */
const CACHE = "smalti";
/** The server waits at its end for each tab that has named itself. */
const TAB = { "Smalti-Tab": String(crypto.getRandomValues(new Uint32Array(1))[0]) };

class Unanswered extends Error {}

/** @type {(ms: number) => Promise<void>} */
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** @type {(path: string) => Promise<unknown>} */
const tell = (path) => fetch(path, { headers: TAB, keepalive: true }).catch(() => {});

/**
 * One of the server's documents. It fails unless that comes whole.
 * @param {string} path
 * @param {(bytes: number, of: number) => void} [onProgress]
 */
async function download(path, onProgress) {
  const stall = new AbortController();
  let [watchdog, toldAt, bytes] = [setTimeout(() => stall.abort(), STALL_MS), performance.now(), 0];
  try {
    const response = await fetch(path, { headers: TAB, signal: stall.signal });
    if (!response.ok || !response.body) throw new Error(`${path}: status ${response.status}`);
    const reader = response.body.getReader();
    const parts = [];
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      clearTimeout(watchdog);
      watchdog = setTimeout(() => stall.abort(), STALL_MS);
      parts.push(part.value);
      onProgress?.((bytes += part.value.length), Number(response.headers.get("Content-Length")));
      // A timer would be slowed down in a tab that is hidden.
      if (performance.now() < toldAt + HEARTBEAT_MS) continue;
      toldAt = performance.now();
      tell("watching");
    }
    const blob = new Blob(parts);
    return { blob, value: JSON.parse(await blob.text()) };
  } catch (cause) {
    throw new Unanswered(path, { cause });
  } finally {
    clearTimeout(watchdog);
  }
}

/**
 * Uses the browser's cache, which it may refuse.
 * @template Result
 * @param {(cache: Cache) => Promise<Result>} use
 */
async function withCache(use) {
  try {
    return await use(await caches.open(CACHE));
  } catch {
    return undefined;
  }
}

/** @type {(path: string) => Promise<any>} */
const kept = (path) => withCache(async (cache) => (await cache.match(path))?.json());

export class Follower {
  #showRun;
  /** @type {Account | null} */
  #account = null;
  #model = NO_MODEL;
  /**
   * That of the model which the page has. The result's is null.
   * @type {number | null | undefined}
   */
  #number = undefined;
  #heardAt = performance.now();

  /** @param {ShowRun} showRun */
  constructor(showRun) {
    this.#showRun = showRun;
  }

  async follow() {
    navigator.serviceWorker?.register("worker.js").catch(() => {});
    addEventListener("pagehide", () => this.#number === null || tell("leaving"));
    for (;;) {
      try {
        if (await this.#refresh()) return;
        await pause(POLL_MS);
      } catch (error) {
        if (!(error instanceof Unanswered)) throw error;
        if (!this.#account && (await this.#recall())) return;
        await this.#showLoss();
        await pause(RETRY_MS);
      }
    }
  }

  /** Says whether the result is shown. */
  async #refresh() {
    const { blob, value } = await download("account");
    const account = /** @type {Account & {serving: {}}} */ (value);
    const { run, model: offered } = account.serving;
    this.#heardAt = performance.now();
    // Another run has taken the port.
    if (this.#account && this.#account.serving?.run !== run) {
      location.reload();
      return true;
    }
    if (!this.#account && (await kept("account"))?.serving.run !== run) {
      await withCache((cache) => Promise.all([cache.delete("model"), cache.put("account", new Response(blob))]));
    }
    this.#account = account;
    show("connection");
    if (this.#number !== null && this.#number !== offered) await this.#fetchModel(offered);
    if (offered !== null) {
      this.#showRun(account, this.#model, true);
      return false;
    }
    await withCache((cache) => cache.put("account", new Response(blob)));
    tell("done");
    this.#showRun(account, this.#model, false);
    this.#point("The run has ended, and its server with it.", account);
    return true;
  }

  /** @param {number | null} offered */
  async #fetchModel(offered) {
    const { blob, value } = await download("model", (bytes, of) => {
      this.#heardAt = performance.now();
      if (offered === null) showStatus(`fetching the result: ${percentage(bytes, of).replace(/\.\d/, "")}`, "live");
    });
    const data = /** @type {ModelData} */ (value);
    // The run may have ended since it made its offer.
    if (data.is_final) await withCache((cache) => cache.put("model", new Response(blob)));
    [this.#model, this.#number] = [await unpacked(data), data.is_final ? null : offered];
  }

  /** After a reload, shows the result that this browser has kept, and says whether there is one. */
  async #recall() {
    const [account, data] = [await kept("account"), await kept("model")];
    if (!data || account?.serving.model !== null) return false;
    this.#showRun(account, await unpacked(data), false);
    this.#point("No run answers here now. This is the browser's copy of the last one that ended.", account);
    return true;
  }

  async #showLoss() {
    const isBrief = performance.now() < this.#heardAt + DISCONNECTED_MS;
    if (this.#account && isBrief) return showStatus("reconnecting", "doubtful");
    showStatus("disconnected", "broken");
    const shown = this.#account ? "What is shown is not its result. " : "";
    this.#point(`The run does not answer. ${shown}The page keeps trying.`, this.#account ?? (await kept("account")));
  }

  /**
   * A page from a server may not link to a file, so it names it.
   * @param {string} news
   * @param {Account | undefined} account
   */
  #point(news, account) {
    const path = account?.serving?.report;
    const lead = account?.serving?.model === null ? " Its report is " : " If it has ended, its report is ";
    show("connection", news, ...(path ? [lead, html("code", {}, path)] : []));
  }
}
