import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { after, test } from "node:test";

import { layOut } from "../layout.js";
import { call, eventually, feed, launch, newsrooms, open, startRouter } from "./harness.js";

const browser = await launch();
after(() => browser.close());

/** A router's row in the Network page's table of routers. @param {import("playwright-core").Page} page @param {string} id */
const routerRow = (page, id) =>
  page.getByRole("row").filter({ has: page.locator("[data-label=Router] strong", { hasText: id }) });

test("a reader types a filter, sees history and then news, and keeps it", async (t) => {
  const { city, coast } = await newsrooms(t);
  const page = await open(t, browser, city.url);
  await page.getByText(/^Also in .* and /).waitFor();

  await page.getByLabel("Words").fill("(storm");
  await page.locator("[name=text][aria-invalid=true]").waitFor();
  assert.match(await page.locator("#mistake").innerText(), /^text/);
  await page.getByLabel("Words").fill("storm ferry");
  await page.getByText("1 story, best first").waitFor();
  assert.equal(await page.locator("#mistake").innerText(), "");
  await page.getByText("Live", { exact: true }).waitFor();
  await call(coast, "/v1/publish", feed("Ferry sails after the storm"));
  await page.getByRole("heading", { name: "Ferry sails after the storm" }).waitFor();

  await page.getByRole("button", { name: "Keep as a subscription" }).press("Enter");
  await page.getByRole("button", { name: "Copy feed URL" }).click();
  await page.getByRole("button", { name: "Copied" }).waitFor();
  const url = await page.evaluate(() => navigator.clipboard.readText());
  await eventually(async () => (await (await fetch(url)).text()).includes("Storm closes the ferry port"));

  await page.getByRole("link", { name: "Subscriptions" }).click();
  await eventually(async () => (await page.getByRole("row", { name: /storm ferry/ }).count()) === 1);
  page.once("dialog", (dialog) => dialog.accept());
  await page.getByRole("button", { name: "Delete" }).click();
  await page.getByText("No subscriptions here").waitFor();
  assert.equal((await fetch(url)).status, 404);
});

test("feed text stays text, and only web addresses become links", async (t) => {
  const router = await startRouter(t, "solo");
  const markup = "<img src=x onerror=alert(1)>";
  const escaped = markup.replace("<", "&lt;");
  const entry = (/** @type {string} */ title, /** @type {string} */ link) =>
    `<entry><id>${link}</id><title type="text">${title}</title><link href="${link}"/><category term="${escaped}"/></entry>`;
  const entries = entry(escaped, "javascript:alert(1)") + entry("Plain", "https://news.example/1");
  await call(
    router,
    "/v1/publish",
    `<feed xmlns="http://www.w3.org/2005/Atom"><title>${escaped}</title>${entries}</feed>`,
  );
  const page = await open(t, browser, router.url);
  await page.getByRole("heading", { name: markup }).waitFor();
  assert.deepEqual(
    await page.locator("h2 a").evaluateAll((links) => links.map((a) => a.getAttribute("href"))),
    ["https://news.example/1"],
  );
  assert.equal(await page.locator("main img").count(), 0);
  await page.getByRole("link", { name: "Topics" }).click();
  await page.getByRole("row", { name: markup }).waitFor();
  assert.equal(await page.locator("main img").count(), 0);
});

test("the network shows a topic's trees, the traffic on far links, and a router that goes", async (t) => {
  const { city, coast, hills } = await newsrooms(t);
  await call(hills, "/v1/subscriptions", JSON.stringify({ topic: "sport/rowing" }));
  const page = await open(t, browser, `${city.url}/#/topics`);
  await page.getByLabel("Find a topic").fill("row");
  await page.getByText("1 topic", { exact: true }).waitFor();
  await page.getByRole("link", { name: "Trees of /sport/rowing" }).click();
  await page.getByText("is coordinated by coast. Published at coast; wanted at hills.").waitFor();
  await eventually(async () => (await page.locator(".to-subscribers").count()) === 2);
  assert.equal(await page.locator("[data-link='city hub'] .to-subscribers").count(), 0);
  assert.equal(await page.locator("[data-router=coast].publishes .crown").count(), 1);

  await page.getByLabel("Show the trees").fill("");
  await eventually(async () => {
    await call(coast, "/v1/publish", feed(`Heat ${Date.now()}`, "<category>sport/rowing</category>"));
    return page.locator("[data-link='hills hub'] .busy").count();
  });
  await hills.stop();
  await page.locator("[data-router=hills].lost").waitFor({ state: "attached" });
});

test("the network and the subscriptions show exact and coarse routing, and what each costs", async (t) => {
  const origin = await startRouter(t, "origin");
  const frank = await startRouter(t, "frank", { peers: [origin.listen] });
  const secretive = await startRouter(t, "secretive", { peers: [origin.listen], definitions: { send: 0 } });
  for (const edge of [frank, secretive]) {
    await call(edge, "/v1/subscriptions", JSON.stringify({ text: "storm -ferry" }));
  }
  // Both have the anchor "storm", and only the second matches.
  const titles = ["Storm stops the ferry", "Storm fells an oak"];
  const items = titles.map((title) => `<item><title>${title}</title></item>`).join("");
  await call(origin, "/v1/publish", `<rss><channel>${items}</channel></rss>`);

  const page = await open(t, browser, `${origin.url}/#/network`);
  await routerRow(page, "frank").getByRole("cell", { name: "1.00" }).waitFor();
  assert.equal(await routerRow(page, "frank").locator("[data-label=Routing]").innerText(), "exact");
  await routerRow(page, "secretive").getByRole("cell", { name: "2.00" }).waitFor();
  await routerRow(page, "secretive")
    .getByRole("cell", { name: "coarse 1 of 1 anchor without the filter" })
    .waitFor();

  await page.goto(`${frank.url}/#/subscriptions`);
  await page.getByRole("cell", { name: "exact", exact: true }).waitFor();
  assert.equal(await page.getByText("Routed coarsely").count(), 0);
  await page.goto(`${secretive.url}/#/subscriptions`);
  await page.getByRole("cell", { name: "coarse", exact: true }).waitFor();
  await page.getByText(/^Routed coarsely: .*definitions\.send/).waitFor();
});

test("the network points out an origin with no room for filters, and a release that takes none", async (t) => {
  const full = await startRouter(t, "full", { definitions: { hold: 0 } });
  const edge = await startRouter(t, "reader", { peers: [full.listen] });
  await call(full, "/v1/publish", feed("Calm"));
  await call(edge, "/v1/subscriptions", JSON.stringify({ text: "storm -ferry" }));
  const page = await open(t, browser, `${edge.url}/#/network`);
  await routerRow(page, "full").getByText("It cannot use 1 filter.").waitFor();

  // Such a release's report differs only in having no `routing`.
  const network = await call(edge, "/v1/network");
  for (const { report } of network.routers) delete report.routing;
  await page.route("**/v1/network", (route) => route.fulfill({ json: network }));
  await routerRow(page, "full")
    .getByRole("cell", { name: "coarse Its release routes by anchors alone" })
    .waitFor();
});

test("sources show their counts and errors", async (t) => {
  const server = createServer((request, response) =>
    response.writeHead(request.url === "/good" ? 200 : 500).end(feed("Polled")),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  const sources = ["good", "bad"].map((name) => ({ url: `http://127.0.0.1:${port}/${name}` }));
  const page = await open(t, browser, `${(await startRouter(t, "solo", { sources })).url}/#/sources`);
  await page.getByText("2 sources, 1 with an error.").waitFor();
  assert.match(await page.locator("tbody .error").innerText(), /500/);
  await page.getByRole("row", { name: /good/ }).getByRole("cell", { name: "1", exact: true }).waitFor();
});

test("with tokens on, it asks for one and says which right is lacking", async (t) => {
  const clients = [
    { name: "paper", token: "the-papers-token", can: ["publish"] },
    { name: "reader", token: "the-readers-token", can: ["subscribe"] },
  ];
  const router = await startRouter(t, "solo", { clients });
  const page = await open(t, browser, router.url);
  const signIn = async (/** @type {string} */ token) => {
    await page.getByLabel("Token").fill(token);
    await page.keyboard.press("Enter");
  };
  await signIn("a-wrong-token");
  await page.getByText("does not know that token").waitFor();
  await signIn("the-papers-token");
  await page.getByText("Your token does not open the stories").waitFor();
  await page.getByRole("button", { name: "Sign out" }).click();

  await signIn("the-readers-token");
  await page.getByText("Earlier ones take the right “query”").waitFor();
  await page.getByText("Live", { exact: true }).waitFor();
  await call(router, "/v1/publish", feed("For readers only"), "the-papers-token");
  await page.getByRole("heading", { name: "For readers only" }).waitFor();
  await page.getByRole("button", { name: "Keep as a subscription" }).click();
  const url = await page.getByLabel("Give this address").inputValue();
  assert(!url.includes("the-readers-token") && (await fetch(url)).ok);
  await page.getByRole("link", { name: "Network" }).click();
  await page.getByText("That takes the right admin").waitFor();
});

test("every page is reached by keyboard, and fits a phone in the dark", async (t) => {
  const { city } = await newsrooms(t);
  await call(city, "/v1/subscriptions", JSON.stringify({ xpath: `//item[title='${"long".repeat(40)}']` }));
  const page = await open(t, browser, city.url, {
    viewport: { width: 360, height: 740 },
    colorScheme: "dark",
  });
  const pages = {
    Read: "article",
    Network: "tbody",
    Subscriptions: "tbody",
    Sources: ".notice",
    Topics: "tbody",
  };
  for (const [name, content] of Object.entries(pages)) {
    await page.locator(".brand").focus();
    for (let tabs = Object.keys(pages).indexOf(name); tabs >= 0; tabs--) await page.keyboard.press("Tab");
    await page.keyboard.press("Enter");
    await page.locator("nav [aria-current=page]", { hasText: name }).waitFor();
    await page.locator(content).first().waitFor();
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, name);
  }
  assert.equal(await page.evaluate(() => getComputedStyle(document.body).backgroundColor), "rgb(21, 25, 27)");
});

test("the layout keeps routers apart in rings, stars, grids and split overlays", () => {
  /** @param {number} count @param {(a: number, b: number) => boolean} linked For a before b. */
  const graph = (count, linked) => {
    const nodes = [...Array(count).keys()];
    return nodes.map((a) => nodes.filter((b) => a !== b && linked(Math.min(a, b), Math.max(a, b))));
  };
  const ring = graph(12, (a, b) => [1, 11].includes(b - a));
  const grid = graph(25, (a, b) => b - a === 5 || (b - a === 1 && b % 5 > 0));
  for (const neighbours of [
    ring,
    grid,
    graph(9, (a) => a === 0),
    graph(4, () => false),
    graph(1, () => false),
  ]) {
    const points = layOut(neighbours);
    assert(points.every(({ x, y }) => Number.isFinite(x + y)));
    points.forEach((a, n) =>
      points.slice(n + 1).forEach((b) => assert(Math.hypot(a.x - b.x, a.y - b.y) > 0.5)),
    );
  }
});
