// Real routers on loopback, and headless Chromium to look at them.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

/**
 * @import { TestContext } from "node:test"
 * @import { Browser, BrowserContextOptions } from "playwright-core"
 * @typedef {{url: string, listen: string, stop: () => Promise<void>}} Router
 */

const BINARY =
  process.env.XTREENET ?? fileURLToPath(new URL("../../../target/debug/xtreenet", import.meta.url));
/** Only a failing test waits this long. */
const PATIENCE_MS = 60_000;

export function launch() {
  const onPath = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  assert(executablePath, "install chromium, or name a browser in CHROMIUM");
  const quiet = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
  ];
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic", ...quiet] });
}

/** A router that stops with the test.
 * @param {Pick<TestContext, "after">} test @param {string} id @param {object} settings @returns {Promise<Router>} */
export async function startRouter(test, id, settings = {}) {
  const folder = await mkdtemp(join(tmpdir(), "xtreenet-console-"));
  const config = join(folder, "router.yaml");
  await writeFile(config, JSON.stringify({ id, http: "127.0.0.1:0", listen: "127.0.0.1:0", ...settings }));
  const child = spawn(BINARY, ["serve", "--config", config, "--log-format", "json"], {
    stdio: ["ignore", "ignore", "pipe"],
  });
  const exited = once(child, "close");
  const stop = async () => {
    child.kill("SIGKILL");
    await exited;
    await rm(folder, { recursive: true, force: true });
  };
  test.after(stop);
  return new Promise((resolve, reject) => {
    let last = "";
    createInterface(child.stderr).on("line", (line) => {
      last = line;
      const { message, http, listen } = line.startsWith("{") ? JSON.parse(line) : /** @type {any} */ ({});
      if (message === "ready") resolve({ url: http, listen, stop });
    });
    exited.then(() => reject(new Error(`the router has exited: ${last}`)), reject);
  });
}

/** The demo's overlay, with its three papers published. @param {Pick<TestContext, "after">} test */
export async function newsrooms(test) {
  const hub = await startRouter(test, "hub", { role: "interior" });
  const [coast, hills, city] = await Promise.all(
    ["coast", "hills", "city"].map((id) => startRouter(test, id, { peers: [hub.listen] })),
  );
  for (const [router, paper] of /** @type {const} */ ([
    [coast, "harbour-gazette"],
    [hills, "upland-courier"],
    [city, "evening-signal"],
  ])) {
    await call(
      router,
      "/v1/publish",
      await readFile(new URL(`../../src/cli/demo/${paper}.xml`, import.meta.url), "utf8"),
    );
  }
  await eventually(
    async () => (await call(city, "/v1/descriptors?search=any")).entries[0].publishers.length === 3,
  );
  return { hub, coast, hills, city };
}

/** @param {Router} router @param {string} path @param {string} [body] @param {string} [token] @returns {Promise<any>} */
export async function call(router, path, body, token = "") {
  const response = await fetch(router.url + path, {
    method: body ? "POST" : "GET",
    body,
    headers: { authorization: `Bearer ${token}` },
  });
  assert(response.ok, `${path}: ${await response.clone().text()}`);
  return response.json();
}

/** A feed of one item. @param {string} title @param {string} more */
export const feed = (title, more = "") =>
  `<rss version="2.0"><channel><title>Wire</title><item><title>${title}</title>${more}</item></channel></rss>`;

/** A page that fails its test if a script throws, or breaks the Content-Security-Policy.
 * @param {TestContext} test @param {Browser} browser @param {string} url @param {BrowserContextOptions} options */
export async function open(test, browser, url, options = {}) {
  const context = await browser.newContext({
    permissions: ["clipboard-read", "clipboard-write"],
    ...options,
  });
  context.setDefaultTimeout(PATIENCE_MS);
  const page = await context.newPage();
  const faults = /** @type {string[]} */ ([]);
  page.on("pageerror", (error) => faults.push(String(error.stack)));
  page.on(
    "console",
    (message) => /Content.Security.Policy|Trusted/i.test(message.text()) && faults.push(message.text()),
  );
  test.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(url);
  return page;
}

/** @param {() => Promise<unknown>} holds */
export async function eventually(holds) {
  const giveUp = Date.now() + PATIENCE_MS;
  while (!(await holds())) {
    assert(Date.now() < giveUp, `it never came about that ${holds}`);
    await new Promise((resolve) => setTimeout(resolve, 200));
  }
}
