// The client's own subscriptions.

import { address, feedUrl, get, remove } from "./api.js";
import {
  copyButton,
  every,
  fill,
  h,
  heading,
  message,
  notice,
  number,
  precisionBadge,
  table,
  trouble,
  when,
} from "./dom.js";

/** @import { Subscription } from "./api.js" */

const PAGE = 50;
const REFRESH_MS = 3000;

/** @param {import("./dom.js").Visit} visit */
export function subscriptions({ main, parameters, signal }) {
  const [content, mistake] = [h("div"), h("p", { class: "error", role: "alert" })];
  main.append(
    heading("Subscriptions", "Yours at this router. Each gathers its items while you are away."),
    mistake,
    content,
  );
  every(REFRESH_MS, signal, refresh, (error) =>
    fill(content, trouble(error, "the subscriptions", "subscribe")),
  );

  async function refresh() {
    /** @type {{subscriptions: Subscription[], next: string?}} */
    const page = await get("v1/subscriptions", { limit: PAGE, after: parameters.get("after") }, signal);
    // New counts can wait while somebody's keyboard is on a button.
    if (content.querySelector(":focus-visible")) return;
    const hint = h(
      "p",
      {},
      "Type a filter on ",
      h("a", { href: "#/read" }, "the front page"),
      ", and keep it.",
    );
    fill(
      content,
      page.subscriptions.length
        ? table(
            ["Filter", "Routing", "#Delivered", "#Duplicates", "#Outranked", "Made", "Actions"],
            page.subscriptions.map(row),
          )
        : notice("No subscriptions here", hint),
      page.next &&
        h("p", {}, h("a", { href: address("#/subscriptions", { after: page.next }) }, "Next page")),
    );
  }

  /** @param {Subscription} subscription */
  function row(subscription) {
    const { id, topic, xpath, text, created, routing, counts = {}, callbacks = [] } = subscription;
    const parts = Object.entries({
      topic,
      words: text,
      xpath,
      score: subscription.score,
      best: subscription.top_k,
    });
    const filter = parts.map(
      ([name, value]) =>
        !!value && h("div", { class: "part" }, h("span", {}, name), h("code", {}, `${value}`)),
    );
    const reason = routing?.reason && h("p", { class: "note" }, `Routed coarsely: ${routing.reason}.`);
    const gaps = counts.gaps
      ? [`Some items were gone before they could be delivered (gaps: ${counts.gaps}).`]
      : [];
    const troubles = [...(subscription.warnings ?? []), ...gaps].map((text) =>
      h("p", { class: "error" }, text),
    );
    return [
      h("div", {}, ...filter, reason, ...callbacks.map(push), ...troubles),
      routing && precisionBadge(routing.precision),
      number(counts.delivered),
      number(counts.duplicates + counts.near_duplicates),
      number(counts.outranked),
      when(created),
      h(
        "div",
        { class: "actions" },
        h("a", { class: "button", href: address("#/read", { text, topic, xpath }) }, "Read"),
        copyButton("Copy feed URL", feedUrl(subscription)),
        h("button", { class: "danger", click: () => end(id) }, "Delete"),
      ),
    ];
  }

  /** @param {string} id */
  async function end(id) {
    if (!confirm("Delete this subscription, and the items that it holds?")) return;
    try {
      await remove(`v1/subscriptions/${id}`);
      mistake.textContent = "";
      main.focus({ preventScroll: true });
      await refresh();
    } catch (error) {
      mistake.textContent = message(error);
    }
  }
}

/** @param {import("./api.js").Callback} callback */
function push({ kind, origin, state, sent, error }) {
  const text = `${kind === "websub" ? "WebSub" : "Webhook"} to ${origin}: ${state}, ${number(sent)} sent.`;
  return h("p", { class: error ? "error" : "note" }, error ? `${text} ${error}` : text);
}
