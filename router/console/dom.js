// Building blocks for pages. A string only ever becomes a text node or an attribute's value.

import { isRefusal } from "./api.js";

/**
 * @typedef {Node | string | null | undefined | false} Child
 * @typedef {Record<string, string | number | boolean | null | undefined | ((event: Event) => unknown)>} Attributes
 * @typedef {{main: HTMLElement, parameters: URLSearchParams, signal: AbortSignal}} Visit
 */

/**
 * An HTML element. An attribute whose value is a function is a listener for the event of that name.
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag @param {Attributes} attributes @param {Child[]} children
 */
export const h = (tag, attributes = {}, ...children) =>
  dress(document.createElement(tag), attributes, children);

/**
 * @template {keyof SVGElementTagNameMap} K
 * @param {K} tag @param {Attributes} attributes @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return dress(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Replaces an element's children, unless they would look the same: that keeps focus and selection.
 * @param {Element} element @param {Child[]} children */
export function fill(element, ...children) {
  const fresh = dress(/** @type {Element} */ (element.cloneNode()), {}, children);
  if (!fresh.isEqualNode(element)) element.replaceChildren(...fresh.childNodes);
}

/** `text` as a link if `target` is a web address, and as plain text if not.
 * @param {string?} target @param {string} text */
export function webLink(target, text) {
  const url = webUrl(target);
  return url ? h("a", { href: url.href, target: "_blank", rel: "noopener noreferrer" }, text) : text;
}

/** @param {string?} text */
export function webUrl(text) {
  return text && /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : null;
}

/** @param {string} title @param {string} about @param {Child[]} tools */
export const heading = (title, about, ...tools) =>
  h("header", { class: "heading" }, h("div", {}, h("h1", {}, title), h("p", {}, about)), ...tools);

/** @param {string} title @param {Child[]} children */
export const notice = (title, ...children) => h("div", { class: "notice" }, h("h2", {}, title), ...children);

/** Says what went wrong, in the place of what could not be shown.
 * @param {unknown} error @param {string} what @param {string} right */
export function trouble(error, what, right) {
  if (!isRefusal(error, 403)) return notice(`Cannot show ${what}`, h("p", { role: "alert" }, message(error)));
  return notice(
    `Your token does not open ${what}`,
    h(
      "p",
      {},
      "That takes the right ",
      h("code", {}, right),
      ". Whoever runs this router can add it for you.",
    ),
  );
}

/** @param {unknown} error */
export const message = (error) => (error instanceof Error ? error.message : String(error));

/** A table that turns into labelled cards on a phone. A heading that starts with # is for numbers.
 * @param {string[]} headings @param {Child[][]} rows */
export function table(headings, rows) {
  const columns = headings.map((text) => ({
    class: text.startsWith("#") && "number",
    "data-label": text.replace("#", ""),
  }));
  return h(
    "table",
    {},
    h(
      "thead",
      {},
      h("tr", {}, ...columns.map((column) => h("th", { ...column, scope: "col" }, column["data-label"]))),
    ),
    h(
      "tbody",
      {},
      ...rows.map((row) => h("tr", {}, ...row.map((cell, n) => h("td", columns[n], h("div", {}, cell))))),
    ),
  );
}

/** Coarse routing costs traffic and loses nothing, so it is a caution and not a fault.
 * @param {"exact" | "partly coarse" | "coarse"} precision */
export const precisionBadge = (precision) =>
  h("span", { class: precision === "exact" ? "badge" : "badge caution" }, precision);

/** Where the clipboard is not to be had, as over plain HTTP, the text is shown to be copied by hand.
 * @param {string} label @param {string} text */
export function copyButton(label, text) {
  const button = h(
    "button",
    { type: "button", "aria-live": "polite", "data-copies": text, click: copy },
    label,
  );
  async function copy() {
    try {
      await navigator.clipboard.writeText(text);
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = label), 1500);
    } catch {
      prompt(label, text);
    }
  }
  return button;
}

/** @param {number} value */
export const number = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });

/** @param {number} count @param {string} one @param {string} many */
export const counted = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;

/** @param {number} count */
export function bytes(count) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(count, 1)) / 3));
  return `${number(count / 1000 ** power)} ${["B", "kB", "MB", "GB"][power]}`;
}

/** A time as "5 minutes ago", or as a date if it is over a week away. @param {string | null | undefined} time */
export function when(time) {
  if (!time) return null;
  const date = new Date(time);
  const minutes = (date.getTime() - Date.now()) / 60_000;
  const relative = new Intl.RelativeTimeFormat("en");
  let text = date.toLocaleDateString(undefined, { dateStyle: "medium" });
  if (Math.abs(minutes) < 1) text = minutes > 0.1 ? "within a minute" : "just now";
  else if (Math.abs(minutes) < 60) text = relative.format(Math.trunc(minutes), "minute");
  else if (Math.abs(minutes) < 1440) text = relative.format(Math.trunc(minutes / 60), "hour");
  else if (Math.abs(minutes) < 7 * 1440) text = relative.format(Math.trunc(minutes / 1440), "day");
  return h("time", { datetime: time, title: date.toLocaleString() }, text);
}

/** Waits, but not beyond `signal`. @param {number} milliseconds @param {AbortSignal} signal @returns {Promise<void>} */
export function pause(milliseconds, signal) {
  return new Promise((resolve) => {
    const timer = setTimeout(wake, signal.aborted ? 0 : milliseconds);
    signal.addEventListener("abort", wake);
    function wake() {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      resolve();
    }
  });
}

/** Does `work` again and again while the tab can be seen, and hands what goes wrong to `fail`.
 * @param {number} milliseconds @param {AbortSignal} signal
 * @param {() => Promise<void>} work @param {(error: unknown) => void} fail */
export async function every(milliseconds, signal, work, fail) {
  while (!signal.aborted) {
    if (!document.hidden) await work().catch((error) => signal.aborted || fail(error));
    await pause(document.hidden ? 250 : milliseconds, signal);
  }
}

/** Makes a source of signals, each of which ends the one before, and ends with `outer` too.
 * @param {AbortSignal} outer */
export function turns(outer) {
  let current = new AbortController();
  outer.addEventListener("abort", () => current.abort());
  return () => {
    current.abort();
    current = new AbortController();
    return outer.aborted ? outer : current.signal;
  };
}

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Child[]} children */
function dress(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value || value === 0) element.setAttribute(name, value === true ? "" : String(value));
  }
  for (const child of children) if (child) element.append(child);
  return element;
}
