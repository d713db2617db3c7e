// Fewer points for the same picture (Douglas and Peucker, 1973).

const TOLERANCE = 0.15; // px

/** The points that a line cannot do without. No point left out lies further than TOLERANCE from what is drawn. */
export function simplified(points) {
  const kept = [points[0]];
  const ends = [points.length - 1];
  let start = 0;
  while (ends.length) {
    const split = farthest(points, start, ends.at(-1));
    if (split) ends.push(split);
    else kept.push(points[(start = ends.pop())]);
  }
  return kept;
}

/** The index of the point furthest from the segment between two others, or 0 if all are near enough. */
function farthest(points, start, end) {
  const from = points[start];
  const dx = points[end].x - from.x;
  const dy = points[end].y - from.y;
  let found = 0;
  let most = TOLERANCE ** 2;
  for (let index = start + 1; index < end; index++) {
    const x = points[index].x - from.x;
    const y = points[index].y - from.y;
    const share = Math.min(1, Math.max(0, (x * dx + y * dy) / (dx * dx + dy * dy) || 0));
    const distance = (x - share * dx) ** 2 + (y - share * dy) ** 2;
    if (distance > most) {
      found = index;
      most = distance;
    }
  }
  return found;
}
