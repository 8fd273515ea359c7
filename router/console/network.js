// The overlay: its routers and how exactly they route, the traffic on its links, and one descriptor's trees.

import { address, get, isRefusal } from "./api.js";
import {
  bytes,
  counted,
  every,
  fill,
  h,
  heading,
  number,
  precisionBadge,
  table,
  trouble,
  turns,
} from "./dom.js";
import { Drawing } from "./drawing.js";

/**
 * @import { Directory, Network, Station } from "./api.js"
 * @import { Link } from "./drawing.js"
 */

const REFRESH_MS = 2000;
const SUGGESTIONS = 50;

/** @param {import("./dom.js").Visit} visit */
export function network({ main, parameters, signal }) {
  const suggestions = h("datalist", { id: "descriptors" });
  const input = h("input", {
    type: "search",
    list: "descriptors",
    placeholder: "topic:/weather",
    value: parameters.get("descriptor"),
    autocapitalize: "off",
    input: suggest,
    change: watch,
  });
  const [instead, caption, legend, tables] = [
    h("div"),
    h("p", { role: "status" }),
    h("ul", { class: "legend" }),
    h("div"),
  ];
  const drawing = new Drawing();
  const content = h(
    "div",
    { hidden: true },
    h("figure", {}, drawing.element, h("figcaption", {}, caption, legend)),
    tables,
  );
  const chooser = h("label", {}, "Show the trees of a descriptor", input, suggestions);
  main.append(
    heading("Network", "Every router in the overlay, as each reports itself.", chooser),
    instead,
    content,
  );

  const [nextWatch, nextSuggestion] = [turns(signal), turns(signal)];
  /** @type {Map<string, Station>} */
  let before = new Map();
  let watched = "";
  watch();
  suggest();

  async function suggest() {
    const search = input.value.trim();
    /** @type {Directory?} */
    const found = await get(
      "v1/descriptors",
      { search: search || "topic:", limit: SUGGESTIONS },
      nextSuggestion(),
    ).catch(() => null);
    if (!found) return;
    fill(suggestions, ...found.entries.map(({ name }) => h("option", { value: name })));
    if (search !== watched && (!search || found.entries.some(({ name }) => name === search))) watch();
  }

  function watch() {
    const [signal, descriptor] = [nextWatch(), (watched = input.value.trim())];
    history.replaceState(null, "", address("#/network", { descriptor }));
    every(REFRESH_MS, signal, refresh, (error) => {
      content.hidden = true;
      fill(instead, trouble(error, "the network", "admin"));
    });

    async function refresh() {
      /** @type {Network} */
      const network = await get("v1/network", { descriptor }, signal).catch((error) => {
        if (descriptor && isRefusal(error, 404)) return get("v1/network", {}, signal);
        throw error;
      });
      const links = linksOf(network.routers, before);
      before = new Map(network.routers.map((router) => [router.id, router]));
      content.hidden = false;
      fill(instead);
      drawing.draw(network, links);
      fill(caption, describe(network, links, descriptor));
      fill(
        legend,
        ...(network.descriptor ? TREE_KEYS : MAP_KEYS).map(([key, text]) => h("li", { class: key }, text)),
      );
      fill(
        tables,
        network.descriptor && treeTable(network),
        links.length > 0 && linkTable(links),
        !network.descriptor && routerTable(network),
        !network.descriptor && poolTable(network),
      );
    }
  }
}

const MAP_KEYS = [
  ["key-edge", "Edge"],
  ["key-interior", "Interior router"],
  ["key-busy", "Items flowing"],
];
const TREE_KEYS = [
  ["key-publisher", "Publishes"],
  ["key-subscriber", "Subscribes"],
  ["key-queries", "Publisher tree: the way of queries"],
  ["key-items", "Subscriber tree: the way of items"],
];

/** Each link once. Its rates are both ends' sending since their last reports, by their own clocks.
 * @param {Station[]} routers @param {Map<string, Station>} before @returns {Link[]} */
function linksOf(routers, before) {
  const byId = new Map(routers.map((router) => [router.id, router]));

  /** @param {Station} from @param {Station} to */
  function sending(from, to) {
    const reports = [from.report, before.get(from.id)?.report];
    const [now, then] = reports.map((report) => report?.links.find(({ peer }) => peer === to.id));
    const seconds = ((reports[0]?.uptime_ms ?? 0) - (reports[1]?.uptime_ms ?? 0)) / 1000;
    // A link that has come up again counts from zero.
    const isKnown =
      now && then && seconds > 0 && now.bytes_sent >= then.bytes_sent && now.items_sent >= then.items_sent;
    const rates = isKnown && [
      (now.items_sent - then.items_sent) / seconds,
      (now.bytes_sent - then.bytes_sent) / seconds,
    ];
    return { rates, total: now?.items_sent ?? 0, queued: now?.queued_bytes ?? 0 };
  }

  return routers.flatMap((a) =>
    a.neighbours.flatMap((id) => {
      const b = byId.get(id);
      const isMutual = !!b?.neighbours.includes(a.id);
      if (!b || (isMutual && b.id < a.id)) return [];
      const [forth, back] = [sending(a, b), sending(b, a)];
      const rate = (/** @type {number} */ n) =>
        forth.rates && back.rates ? forth.rates[n] + back.rates[n] : null;
      const [total, queued] = [forth.total + back.total, forth.queued + back.queued];
      return [{ a, b, up: isMutual && a.reachable, items: rate(0), bytes: rate(1), total, queued }];
    }),
  );
}

/** @param {Network} network @param {Link[]} links @param {string} wanted */
function describe({ routers, descriptor }, links, wanted) {
  const names = (/** @type {(router: Station) => unknown} */ test) =>
    routers
      .filter(test)
      .map(({ id }) => id)
      .join(", ");
  const silent = names((router) => !router.report);
  const gaps = silent && ` No word from ${silent}.`;
  if (descriptor) {
    const subscribers = names((router) => router.report?.trees?.subscribes) || "no router";
    const root = descriptor.coordinator
      ? `is coordinated by ${descriptor.coordinator}`
      : "has no coordinator within reach";
    return `${descriptor.name} ${root}. Published at ${descriptor.publishers.join(", ")}; wanted at ${subscribers}.${gaps}`;
  }
  const size = `${counted(routers.length, "router")} and ${counted(links.filter(({ up }) => up).length, "link")}.`;
  return `${size}${gaps}${wanted && ` No router announces “${wanted}”.`}`;
}

/** @param {Link[]} links */
function linkTable(links) {
  const row = (/** @type {Link} */ link) => [
    h("strong", {}, `${link.a.id} – ${link.b.id}`),
    h("span", { class: link.up ? "badge" : "badge bad" }, link.up ? "up" : "down"),
    link.items === null ? "…" : number(link.items),
    link.bytes === null ? "…" : `${bytes(link.bytes)}/s`,
    number(link.total),
    bytes(link.queued),
  ];
  return table(["Link", "State", "#Items/s", "#Traffic", "#Items in all", "#Queued"], links.map(row));
}

/** @param {Network} network */
function routerTable({ routers }) {
  /** @param {Station} router */
  function row(router) {
    const { id, role, reachable, neighbours, report } = router;
    return [
      h("strong", {}, id),
      h("span", { class: reachable ? "badge" : "badge bad" }, reachable ? "within reach" : "out of reach"),
      role,
      neighbours.join(", "),
      precision(router),
      report?.routing?.received_per_wanted?.toFixed(2),
      report?.routing && number(report.routing.definitions),
    ];
  }
  return table(
    ["Router", "State", "Role", "Neighbours", "Routing", "#Received for one wanted", "#Filters held"],
    routers.map(row),
  );
}

/** How a router's own subscriptions are routed, and whether it makes other edges' routing coarse.
 * @param {Station} router */
function precision({ role, report }) {
  if (!report) return null;
  const note = (/** @type {string} */ text) => h("p", { class: "note" }, text);
  if (!report.routing) {
    return h("div", {}, precisionBadge("coarse"), note("Its release routes by anchors alone."));
  }
  const { exact, coarse, unusable } = report.routing;
  if (role !== "edge" && unusable === 0) return null;
  return h(
    "div",
    {},
    role === "edge" && precisionBadge(coarse === 0 ? "exact" : exact === 0 ? "coarse" : "partly coarse"),
    coarse > 0 && note(`${number(coarse)} of ${counted(exact + coarse, "anchor")} without the filter.`),
    unusable > 0 && note(`It cannot use ${counted(unusable, "filter")}.`),
  );
}

/** Each member's part of its pool's filters and work. Nothing if there is no pool.
 * @param {Network} network */
function poolTable({ routers }) {
  const members = routers.flatMap(({ id, report }) => (report?.pool ? [{ id, ...report.pool }] : []));
  members.sort((a, b) => a.name.localeCompare(b.name));
  const rows = members.map((member) => {
    const part = (/** @type {"states" | "filters" | "steps"} */ key) => {
      const all = members.reduce((sum, other) => sum + (other.name === member.name ? other[key] : 0), 0);
      return `${number(member[key])} (${Math.round((100 * member[key]) / (all || 1))} %)`;
    };
    return [h("strong", {}, member.id), member.name, part("filters"), part("states"), part("steps")];
  });
  return rows.length > 0 && table(["Member", "Pool", "#Filters", "#States", "#Steps"], rows);
}

/** @param {Network} network */
function treeTable({ routers }) {
  /** @param {boolean} local @param {string[]} neighbours */
  const list = (local, neighbours) =>
    [...(local ? ["its own clients"] : []), ...neighbours].join(", ") || "none";
  const rows = routers.flatMap(({ id, report }) => {
    const trees = report?.trees;
    if (!trees) return [];
    return [
      [
        h("strong", {}, id),
        list(trees.publishes, trees.toward_publishers),
        list(trees.subscribes, trees.toward_subscribers),
      ],
    ];
  });
  return table(["Router", "Toward publishers", "Toward subscribers"], rows);
}
