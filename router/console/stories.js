// Items, set as the stories of a front page.

import { address } from "./api.js";
import { counted, h, webLink, webUrl, when } from "./dom.js";

/** @import { Item } from "./api.js" */

const TOPICS_SHOWN = 4;
/** Further down than this, somebody is reading. */
const READING_PIXELS = 300;

/** New stories wait behind a button while putting them in would move what is being read. */
export class Stories {
  #list = h("div", { class: "stories" });
  #button = h("button", { class: "primary fresh", hidden: true, click: () => this.#reveal() });
  /** @type {Map<string, HTMLElement>} */
  #shown = new Map();
  /** @type {Item[]} */
  #latest = [];
  element = h("section", { "aria-label": "Stories" }, this.#button, this.#list);

  /** @param {Item[]} items */
  show(items) {
    this.#latest = items;
    this.#button.hidden = true;
    const shown = new Map(items.map((item) => [key(item), this.#shown.get(key(item)) ?? story(item)]));
    this.#shown = shown;
    this.#list.replaceChildren(...shown.values());
  }

  /** @param {Item[]} items */
  offer(items) {
    const fresh = items.filter((item) => !this.#shown.has(key(item))).length;
    if (!fresh) return;
    if (scrollY < READING_PIXELS && !this.element.contains(document.activeElement)) return this.show(items);
    this.#latest = items;
    this.#button.textContent = `Show ${counted(fresh, "new story", "new stories")}`;
    this.#button.hidden = false;
  }

  #reveal() {
    this.show(this.#latest);
    scrollTo(0, 0);
    this.#list.querySelector("a")?.focus({ preventScroll: true });
  }
}

/** @param {Item} item */
const key = (item) => JSON.stringify([item.id, item.also_in]);

/** A source is a name, or a feed's address, of which the host is enough. @param {string} source */
const sourceName = (source) => webUrl(source)?.hostname.replace(/^www\./, "") ?? source;

/** @param {Item} item */
function story({ title, link, summary, source, author, published, topics, also_in: alsoIn = [] }) {
  const tag = (/** @type {string} */ topic) => h("a", { href: address("#/read", { topic }) }, topic.slice(1));
  const others = new Intl.ListFormat("en").format(new Set(alsoIn.map(sourceName)));
  return h(
    "article",
    {},
    h(
      "p",
      { class: "byline" },
      source && h("bdi", { class: "source", title: source }, sourceName(source)),
      author && h("bdi", {}, author),
      when(published),
    ),
    h("h2", { dir: "auto" }, webLink(link, title ?? "Untitled")),
    summary && h("p", { class: "summary", dir: "auto" }, summary),
    others && h("p", { class: "also" }, `Also in ${others}`),
    topics.length > 0 && h("p", { class: "tags" }, ...topics.slice(0, TOPICS_SHOWN).map(tag)),
  );
}
