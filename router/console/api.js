// The router's HTTP API. Paths are relative, so the console also works under a proxy's prefix.

/**
 * @typedef {{topic?: string, xpath?: string, text?: string, dedup?: string}} Filter
 * @typedef {{id: string, title: string?, link: string?, summary: string?, source: string?, author: string?,
 *   published: string?, topics: string[], also_in?: string[]}} Item
 * @typedef {Filter & {id: string, created: string, token?: string, top_k?: number, score?: string, warnings?: string[],
 *   counts?: Record<string, number>, routing?: FilterRouting, callbacks?: Callback[]}} Subscription
 * @typedef {{precision: "exact" | "coarse", reason?: string}} FilterRouting
 * @typedef {{kind: string, origin: string, state: string, sent: number, error: string?}} Callback
 * @typedef {{name: string, id: string, coordinator: string?, publishers: string[], subscribed: boolean,
 *   items?: number}} Descriptor
 * @typedef {{entries: Descriptor[], total: number, next: string?}} Directory
 * @typedef {{peer: string, items_sent: number, bytes_sent: number, queued_bytes: number}} Traffic
 * @typedef {{publishes: boolean, subscribes: boolean, toward_publishers: string[], toward_subscribers: string[]}} Trees
 * @typedef {{id: string, role: string, reachable: boolean, neighbours: string[],
 *   report: {uptime_ms: number, links: Traffic[], trees?: Trees, pool?: Pool, routing?: Routing}?}} Station
 * @typedef {{exact: number, coarse: number, items_arrived: number, received_per_wanted: number?,
 *   definitions: number, unusable: number}} Routing
 * @typedef {{name: string, states: number, filters: number, steps: number}} Pool
 * @typedef {{id: string, routers: Station[], descriptor?: Descriptor}} Network
 * @typedef {Record<string, string | number | null | undefined>} Values
 */

const TOKEN = "xtreenet-token";

/** The router's "no". Its status is 0 if there was no answer at all. */
export class Refusal extends Error {
  /** @param {number} status @param {string} detail */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** @param {unknown} error @param {number} status */
export const isRefusal = (error, status) => error instanceof Refusal && error.status === status;

/** The token lasts as long as the tab, and never goes into an address. */
export const token = {
  get: () => sessionStorage.getItem(TOKEN),
  /** @param {string} value */
  set: (value) => sessionStorage.setItem(TOKEN, value),
  forget: () => sessionStorage.removeItem(TOKEN),
};

/** A path with those of the values that are not blank. @param {string} path @param {Values} values */
export function address(path, values) {
  const given = Object.entries(values).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

/** @param {string} path @param {Values} values @param {AbortSignal} [signal] @returns {Promise<any>} */
export const get = async (path, values, signal) => (await send(address(path, values), { signal })).json();

/** @param {string} path @param {object} body @returns {Promise<any>} */
export const post = async (path, body) =>
  (await send(path, { method: "POST", body: JSON.stringify(body) })).json();

/** @param {string} path */
export const remove = (path) => send(path, { method: "DELETE" });

/** The address to give a feed reader. @param {Subscription} subscription */
export function feedUrl({ id, token }) {
  return new URL(address(`v1/subscriptions/${id}/feed`, { token }), location.href).href;
}

/**
 * Opens a live subscription, and gives its items in batches as they come, an empty one first.
 * EventSource will not do, since it cannot send a token.
 * @param {Filter} filter @param {AbortSignal} signal @returns {AsyncGenerator<Item[]>}
 */
export async function* follow(filter, signal) {
  const { body } = await send(address("v1/events", filter), { signal });
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  yield [];
  let rest = "";
  for (let read = await reader?.read(); read && !read.done; read = await reader?.read()) {
    const events = (rest + read.value).split("\n\n");
    rest = events.pop() ?? "";
    const unnamed = events.map((event) => event.split("\n")).filter(([first]) => !first.startsWith("event:"));
    const data = unnamed.flat().filter((line) => line.startsWith("data:"));
    if (data.length) yield data.map((line) => JSON.parse(line.slice("data:".length)));
  }
}

/** @param {string} path @param {RequestInit} request */
async function send(path, request) {
  const headers = new Headers(token.get() ? { authorization: `Bearer ${token.get()}` } : {});
  const response = await fetch(path, { ...request, headers, cache: "no-store" }).catch((error) => {
    throw request.signal?.aborted ? error : new Refusal(0, "The router does not answer.");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  if (response.status === 401) dispatchEvent(new Event("token-wanted"));
  throw new Refusal(response.status, problem.detail ?? `The router answered ${response.status}.`);
}
