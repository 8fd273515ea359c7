// The feeds that this router polls.

import { get } from "./api.js";
import { counted, every, fill, h, heading, notice, number, table, trouble, webLink, when } from "./dom.js";

/**
 * @typedef {{url: string, name: string?, state: string, last_polled: string?, next_poll: string?, items: number,
 *   error: string?, hub: string?, hub_error?: string, warnings?: string[]}} Source
 */

const REFRESH_MS = 3000;
const EXAMPLE = "sources:\n  - url: https://example.org/feed.xml";

/** @param {import("./dom.js").Visit} visit */
export function sources({ main, signal }) {
  const content = h("div");
  main.append(
    heading("Sources", "The feeds that this router fetches, for papers that do not push."),
    content,
  );
  every(REFRESH_MS, signal, refresh, (error) => fill(content, trouble(error, "the sources", "admin")));

  async function refresh() {
    /** @type {{sources: Source[]}} */
    const { sources } = await get("v1/sources", {}, signal);
    if (content.querySelector(":focus-visible")) return;
    if (!sources.length) {
      const hint = h("p", {}, "List feeds in the router's configuration, and it will poll them.");
      return fill(content, notice("No sources yet", hint, h("pre", {}, EXAMPLE)));
    }
    const failing = sources.filter((source) => source.error);
    const rows = [...failing, ...sources.filter((source) => !source.error)].map(row);
    fill(
      content,
      h(
        "p",
        { class: "note" },
        `${counted(sources.length, "source")}, ${failing.length || "none"} with an error.`,
      ),
      table(["Feed", "State", "#Items", "Last polled", "Next poll"], rows),
    );
  }
}

/** @param {Source} source */
function row({
  url,
  name,
  state,
  last_polled: last,
  next_poll: next,
  items,
  error,
  hub,
  hub_error: hubError,
  warnings = [],
}) {
  return [
    h(
      "div",
      {},
      h("strong", {}, webLink(url, name || url)),
      name && h("p", { class: "note" }, url),
      hub && h("p", { class: "note" }, `Hub: ${hub}`),
      ...warnings.map((warning) => h("p", { class: "note" }, `Warning: ${warning}`)),
      error && h("p", { class: "error" }, error),
      hubError && h("p", { class: "error" }, `Its hub: ${hubError}`),
    ),
    h("span", { class: error ? "badge bad" : "badge" }, state),
    number(items),
    when(last) ?? "never",
    when(next) ?? "none planned",
  ];
}
