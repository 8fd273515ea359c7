// The overlay as a picture. With a descriptor, it shows both trees as Figure 2 of the XTreeNet paper does.

import { fill, h, number, svg } from "./dom.js";
import { layOut } from "./layout.js";

/**
 * @import { Network, Station } from "./api.js"
 * @import { Point } from "./layout.js"
 * @typedef {{a: Station, b: Station, up: boolean, items: number?, bytes: number?, total: number, queued: number}} Link
 */

const RADIUS = 17;
const LINE = 15;
const MARGIN = 66;
const HEIGHT = 480;
/** Pixels for a hop. A graph that would need fewer is scrolled instead. */
const [LEAST_HOP, MOST_HOP] = [96, 230];

export class Drawing {
  #picture = svg("svg", {
    role: "img",
    "text-anchor": "middle",
    "aria-label": "The overlay. The tables below give the same in words.",
  });
  #shape = "";
  /** @type {Point[]} */
  #points = [];
  element = h(
    "div",
    { class: "drawing", tabindex: 0, role: "group", "aria-label": "Drawing" },
    this.#picture,
  );

  /** @param {Network} network @param {Link[]} links */
  draw(network, links) {
    const place = this.#place(network.routers, links);
    const others = (/** @type {Station} */ router) =>
      links.flatMap(({ a, b }) => (a === router ? [place(b)] : b === router ? [place(a)] : []));
    const stations = network.routers.map((router) => station(router, place(router), others(router), network));
    fill(
      this.#picture,
      ...links.map((link) => wire(link, place(link.a), place(link.b), !!network.descriptor)),
      ...stations,
    );
  }

  /** @param {Station[]} routers @param {Link[]} links @returns {(router: Station) => Point} */
  #place(routers, links) {
    const index = new Map(routers.map((router, n) => [router, n]));
    const at = (/** @type {Station} */ router) => index.get(router) ?? 0;
    const neighbours = routers.map(() => /** @type {number[]} */ ([]));
    for (const { a, b } of links) {
      neighbours[at(a)].push(at(b));
      neighbours[at(b)].push(at(a));
    }
    const shape = JSON.stringify(neighbours);
    if (shape !== this.#shape) [this.#shape, this.#points] = [shape, layOut(neighbours)];

    const room = this.element.clientWidth;
    const points = room < HEIGHT ? this.#points.map(({ x, y }) => ({ x: y, y: x })) : this.#points;
    const [xs, ys] = [points.map(({ x }) => x), points.map(({ y }) => y)];
    const [left, top] = [Math.min(...xs), Math.min(...ys)];
    const [wide, high] = [Math.max(...xs) - left, Math.max(...ys) - top];
    const hop = Math.max(
      LEAST_HOP,
      Math.min(MOST_HOP, (room - 2 * MARGIN) / wide, (HEIGHT - 2 * MARGIN) / high),
    );
    this.#picture.setAttribute("width", String(Math.floor(wide * hop + 2 * MARGIN)));
    this.#picture.setAttribute("height", String(Math.floor(high * hop + 2 * MARGIN)));
    return (router) => ({
      x: MARGIN + (xs[at(router)] - left) * hop,
      y: MARGIN + (ys[at(router)] - top) * hop,
    });
  }
}

/** @param {Station} router @param {Point} point @param {Point[]} neighbours @param {Network} network */
function station({ id, role, reachable, report }, { x, y }, neighbours, network) {
  const isCoordinator = network.descriptor?.coordinator === id;
  const [publishes, subscribes] = [report?.trees?.publishes, report?.trees?.subscribes];
  const notes = [
    isCoordinator && "coordinator",
    id === network.id && "you are here",
    !reachable && "out of reach",
  ];
  const classes = ["station", !reachable && "lost", publishes && "publishes", subscribes && "subscribes"];
  const remark = notes.filter(Boolean).join(", ");
  const side = 1.7 * RADIUS;
  const [across, down] = clearSide({ x, y }, neighbours);
  const lines = remark ? LINE : 0;
  const label = {
    transform: `translate(${across * (RADIUS + 10)} ${down * (RADIUS + 17 + lines / 2) + 5 - lines / 2})`,
    "text-anchor": ["end", "middle", "start"][across + 1],
  };
  return svg(
    "g",
    { class: classes.filter(Boolean).join(" "), transform: `translate(${x} ${y})`, "data-router": id },
    isCoordinator && svg("circle", { class: "crown", r: RADIUS + 5 }),
    role === "edge"
      ? svg("circle", { class: "body", r: RADIUS })
      : svg("rect", { class: "body", x: -side / 2, y: -side / 2, width: side, height: side, rx: 5 }),
    svg("text", { class: "letters", y: 4.5 }, `${publishes ? "P" : ""}${subscribes ? "S" : ""}`),
    svg("g", label, svg("text", { class: "name" }, id), svg("text", { y: LINE }, remark)),
  );
}

/** Where a name can stand without hiding a link: below if that is clear, else above, else the clearest side.
 * @param {Point} point @param {Point[]} neighbours */
function clearSide(point, neighbours) {
  const bearings = neighbours.map(({ x, y }) => Math.atan2(y - point.y, x - point.x));
  const crowding = (/** @type {number[]} */ [x, y]) =>
    Math.max(0.55, ...bearings.map((to) => x * Math.cos(to) + y * Math.sin(to)));
  return [
    [0, 1],
    [0, -1],
    [1, 0],
    [-1, 0],
  ].reduce((best, side) => (crowding(side) < crowding(best) ? side : best));
}

/** A link, drawn along the x axis and turned into place.
 * @param {Link} link @param {Point} from @param {Point} to @param {boolean} withTrees */
function wire({ a, b, up, items }, from, to, withTrees) {
  const half = Math.hypot(to.x - from.x, to.y - from.y) / 2;
  const angle = (Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI;
  const end = half - RADIUS - 10;

  /** @param {"toward_publishers" | "toward_subscribers"} list @param {string} name @param {number} y */
  function branch(list, name, y) {
    const [forth, back] = [a.report?.trees?.[list].includes(b.id), b.report?.trees?.[list].includes(a.id)];
    const head = (/** @type {number} */ sign) =>
      svg("path", { class: "head", d: `M${sign * end} ${y}l${-sign * 10} -4.5v9z` });
    const line = svg("path", { class: "shaft", d: `M${-end + 6} ${y}H${end - 6}` });
    return (forth || back) && svg("g", { class: name }, line, forth && head(1), back && head(-1));
  }

  const width = items && !withTrees ? Math.min(8, 3 + Math.log10(1 + items) * 1.5) : 2;
  const upright = Math.abs(angle) > 90 ? "rotate(180)" : null;
  return svg(
    "g",
    {
      transform: `translate(${(from.x + to.x) / 2} ${(from.y + to.y) / 2}) rotate(${angle})`,
      "data-link": `${a.id} ${b.id}`,
    },
    svg("path", {
      class: `wire ${!up ? "down" : items && !withTrees ? "busy" : ""}`,
      d: `M${-half} 0H${half}`,
      "stroke-width": width,
    }),
    branch("toward_publishers", "to-publishers", -8),
    branch("toward_subscribers", "to-subscribers", 8),
    svg(
      "text",
      { class: "rate", y: withTrees ? -17 : -10, transform: upright },
      !up ? "down" : !!items && `${number(items)} items/s`,
    ),
  );
}
