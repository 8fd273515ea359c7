// The directory of topics.

import { address, get } from "./api.js";
import { counted, every, fill, h, heading, notice, number, pause, table, trouble, turns } from "./dom.js";

/** @import { Descriptor, Directory } from "./api.js" */

const PAGE = 200;
const TYPING_MS = 200;
const REFRESH_MS = 10_000;

/** @param {import("./dom.js").Visit} visit */
export function topics({ main, parameters, signal }) {
  const input = h("input", {
    type: "search",
    value: parameters.get("search"),
    input: () => list(null, TYPING_MS),
  });
  const [count, content] = [h("p", { class: "note", role: "status" }), h("div")];
  const about = "Everything that is published anywhere in the overlay, by subject.";
  main.append(heading("Topics", about, h("label", {}, "Find a topic", input)), count, content);
  const nextList = turns(signal);
  list(parameters.get("after"), 0);

  /** @param {string?} after @param {number} delay */
  async function list(after, delay) {
    const signal = nextList();
    await pause(delay, signal);
    if (signal.aborted) return;
    const search = input.value.trim();
    history.replaceState(null, "", address("#/topics", { search, after }));
    every(REFRESH_MS, signal, refresh, (error) => fill(content, trouble(error, "the topics", "admin")));

    async function refresh() {
      /** @type {Directory} */
      const { entries, total, next } = await get("v1/topics", { search, after, limit: PAGE }, signal);
      fill(count, total > 0 && counted(total, "topic"));
      const hint = search
        ? "No topic has that in its name."
        : "They come from the categories of published items.";
      fill(
        content,
        entries.length
          ? table(["Topic", "#Recent items", "Published at", "Wanted here", "Actions"], entries.map(row))
          : notice("No topics", h("p", {}, hint)),
        next && h("p", {}, h("a", { href: address("#/topics", { search, after: next }) }, "Next page")),
      );
    }
  }
}

/** @param {Descriptor} topic */
function row({ name, publishers, subscribed, items = 0 }) {
  const last = name.lastIndexOf("/") + 1;
  const path = [h("span", { class: "note" }, name.slice(0, last)), h("strong", {}, name.slice(last))];
  return [
    h("a", { class: "topic", href: address("#/read", { topic: name }) }, ...path),
    number(items),
    publishers.join(", "),
    subscribed && h("span", { class: "badge" }, "subscribed"),
    h(
      "a",
      { href: address("#/network", { descriptor: `topic:${name}` }), "aria-label": `Trees of ${name}` },
      "Trees",
    ),
  ];
}
