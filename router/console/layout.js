// Places a graph's nodes so that distance on the page follows distance in hops (stress majorisation).

/** @typedef {{x: number, y: number}} Point */

/** Each round costs the square of the nodes, so a large graph gets fewer. */
const WORK = 20_000_000;
const MAX_ROUNDS = 300;

/**
 * Points in units of one hop, with the graph's long side level. The same graph always gives the same points.
 * @param {number[][]} neighbours For each node, the indices of its neighbours.
 * @returns {Point[]}
 */
export function layOut(neighbours) {
  const count = neighbours.length;
  const hops = neighbours.map((_, start) => hopsFrom(start, neighbours));
  // Parts with no path between them stand just beyond each other's reach.
  const apart = 1 + hops.reduce((most, row) => Math.max(most, ...row.filter(Number.isFinite)), 0);
  const distance = hops.map((row) => row.map((hop) => Math.min(hop, apart)));

  // Distances from far-apart nodes make a start that is not tangled. The sines part nodes that would coincide.
  const farthest = (/** @type {number[]} */ row) => row.indexOf(Math.max(...row));
  const west = distance[farthest(distance[0])];
  const east = distance[farthest(west)];
  const north = distance[farthest(west.map((hop, n) => Math.min(hop, east[n])))];
  const points = west.map((hop, n) => ({
    x: (hop - east[n]) / 2 + Math.sin(n) / 9,
    y: north[n] + Math.cos(n) / 9,
  }));

  for (let round = Math.min(MAX_ROUNDS, WORK / count ** 2); round > 0 && count > 1; round--) {
    points.forEach((point, n) => {
      let [x, y, weights] = [0, 0, 0];
      points.forEach((other, m) => {
        if (m === n) return;
        const weight = distance[n][m] ** -2;
        const stretch = distance[n][m] / (Math.hypot(point.x - other.x, point.y - other.y) || 1);
        x += weight * (other.x + (point.x - other.x) * stretch);
        y += weight * (other.y + (point.y - other.y) * stretch);
        weights += weight;
      });
      [point.x, point.y] = [x / weights, y / weights];
    });
  }
  return levelled(points);
}

/** @param {number} start @param {number[][]} neighbours */
function hopsFrom(start, neighbours) {
  const hops = neighbours.map((_, n) => (n === start ? 0 : Infinity));
  const queue = [start];
  for (const node of queue) {
    for (const next of neighbours[node].filter((next) => hops[next] === Infinity)) {
      hops[next] = hops[node] + 1;
      queue.push(next);
    }
  }
  return hops;
}

/** Turns the points about their mean, to put their principal axis along x. @param {Point[]} points */
function levelled(points) {
  const mean = (/** @type {(point: Point) => number} */ of) =>
    points.reduce((sum, point) => sum + of(point), 0) / points.length;
  const [cx, cy] = [mean(({ x }) => x), mean(({ y }) => y)];
  const angle =
    Math.atan2(
      2 * mean(({ x, y }) => (x - cx) * (y - cy)),
      mean(({ x, y }) => (x - cx) ** 2 - (y - cy) ** 2),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map(({ x, y }) => ({
    x: (x - cx) * cos + (y - cy) * sin,
    y: (y - cy) * cos - (x - cx) * sin,
  }));
}
