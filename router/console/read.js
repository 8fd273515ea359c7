// The front page: what matches a filter, from history and then live.

import { address, feedUrl, follow, get, isRefusal, post } from "./api.js";
import { copyButton, counted, every, fill, h, message, notice, pause, trouble, turns } from "./dom.js";
import { Stories } from "./stories.js";

/** @import { Filter, Item } from "./api.js" */

const FIELDS = [
  ["text", "Words", 'storm -ferry, or "tidal power"'],
  ["topic", "Topic", "/business/energy"],
  ["xpath", "XPath", "//item[enclosure]"],
];
const EVERYTHING = { xpath: "/*" };
const STORIES = 40;
const TYPING_MS = 250;
/** However fast items come, the overlay is asked no more often than this. */
const REFRESH_MS = 1000;
/** Without a live stream, it is asked this often. */
const RETRY_MS = 5000;

/** @param {import("./dom.js").Visit} visit */
export function read({ main, parameters, signal }) {
  const inputs = FIELDS.map(([name, , placeholder]) => {
    const typing = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
    return h("input", {
      name,
      placeholder,
      value: parameters.get(name),
      "aria-describedby": "mistake",
      ...typing,
    });
  });
  const keep = h("button", { class: "primary", type: "button", click: subscribe }, "Keep as a subscription");
  const labels = inputs.map((input, n) => h("label", {}, FIELDS[n][1], input));
  const form = h(
    "form",
    { class: "row filter", role: "search", input: () => search(TYPING_MS) },
    ...labels,
    keep,
  );
  const mistake = h("p", { id: "mistake", class: "error", role: "alert" });
  const kept = h("div", { role: "status" });
  const summary = h("span", { role: "status" });
  const live = h("span", { class: "live" });
  const instead = h("div");
  const stories = new Stories();
  const dateline = h("div", { class: "dateline" }, h("h1", {}, "Front page"), summary, live);
  main.append(form, mistake, kept, dateline, instead, stories.element);

  const nextSearch = turns(signal);
  search(0);

  function typed() {
    return Object.fromEntries(
      inputs.map(({ name, value }) => [name, value.trim()]).filter(([, value]) => value),
    );
  }

  /** @returns {Filter} */
  function filter() {
    return { ...(Object.keys(typed()).length ? typed() : EVERYTHING), dedup: "near" };
  }

  async function subscribe() {
    if (kept.hasChildNodes() || keep.ariaDisabled) return;
    keep.ariaDisabled = "true";
    try {
      const url = feedUrl(await post("v1/subscriptions", { ...filter(), since: "24h" }));
      const field = h(
        "label",
        {},
        "Kept. Give this address to a feed reader",
        h("input", { readonly: true, value: url }),
      );
      fill(kept, h("div", { class: "row kept" }, field, copyButton("Copy feed URL", url)));
    } catch (error) {
      complain(
        isRefusal(error, 403)
          ? "Keeping a subscription takes the right “subscribe”, which your token lacks."
          : message(error),
      );
    }
    keep.ariaDisabled = null;
  }

  /** An error's first word names the part of the filter that is at fault. @param {string} text */
  function complain(text) {
    mistake.textContent = text;
    for (const input of inputs) input.ariaInvalid = String(text.toLowerCase().startsWith(input.name));
  }

  /** @param {number} delay */
  async function search(delay) {
    const signal = nextSearch();
    kept.replaceChildren();
    await pause(delay, signal);
    if (signal.aborted) return;
    history.replaceState(null, "", address("#/read", typed()));
    const wanted = filter();
    /** What came live, for a token that may not ask for history. @type {Item[]} */
    let heard = [];
    let [isFirst, mayQuery, isStale] = [true, true, true];

    /** @param {Item[]} items @param {string} note */
    function present(items, note) {
      if (isFirst) complain("");
      if (isFirst || !items.length) stories.show(items);
      else stories.offer(items);
      isFirst = false;
      const order = wanted.text && mayQuery ? "best first" : "newest first";
      summary.textContent = `${counted(items.length, "story", "stories")}, ${order}. ${note}`;
      fill(instead, !items.length && nothing(Object.keys(typed()).length > 0));
    }

    async function refresh() {
      if (!isStale) return;
      isStale = false;
      if (!mayQuery) return present(heard, "Earlier ones take the right “query”, which your token lacks.");
      const { items, missing } = await get("v1/query", { ...wanted, top_k: STORIES }, signal);
      present(items, missing.length ? `No answer from ${missing.join(", ")}.` : "");
    }

    /** @param {unknown} error */
    function fail(error) {
      if (isRefusal(error, 400)) {
        // The last stories stay, since a filter is often wrong half-way through being typed.
        complain(message(error));
        live.textContent = "";
        nextSearch();
        return;
      }
      isStale = true;
      if (isRefusal(error, 403)) mayQuery = false;
      else fill(instead, trouble(error, "the stories", "query"));
    }

    // Copies come too, since each may add a name to a story's "also in".
    async function listen() {
      const seen = turns(signal);
      const connection = seen();
      // A browser has few connections for each host, so a tab that is out of sight gives its own up.
      document.addEventListener("visibilitychange", seen, { signal: connection });
      try {
        for await (const items of follow({ ...wanted, dedup: mayQuery ? "off" : "near" }, connection)) {
          heard = [...items.reverse(), ...heard].slice(0, STORIES);
          live.textContent = "Live";
          isStale = true;
        }
      } finally {
        seen();
        if (!signal.aborted) live.textContent = "";
        isStale = true;
      }
    }

    await refresh().catch((error) => signal.aborted || fail(error));
    every(REFRESH_MS, signal, refresh, fail);
    every(RETRY_MS, signal, listen, (error) => {
      if (mayQuery || !isRefusal(error, 403)) return;
      nextSearch();
      summary.textContent = "";
      fill(instead, trouble(error, "the stories", "query"));
    });
  }
}

/** @param {boolean} isFiltered */
function nothing(isFiltered) {
  if (isFiltered)
    return notice("Nothing matches yet", h("p", {}, "Whatever does will appear here as it is published."));
  return notice(
    "No news yet",
    h("p", {}, "Publish a feed, and its stories will appear here."),
    h("pre", {}, `xtreenet publish --url ${new URL(".", location.href)} feed.xml`),
  );
}
