// Ranges and ticks of axes.

const MARGIN = 0.06; // of the range, left free above and below the data
const LEAST_USED = 0.55; // an axis keeps its range while the data fill this much of it
const remembered = new Map();

export function extent(...lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const list of lists) {
    for (const value of list) {
      if (value < low && value > -Infinity) low = value;
      if (value > high && value < Infinity) high = value;
    }
  }
  return low <= high ? [low, high] : [0, 1];
}

export function padded([low, high]) {
  const room = MARGIN * (high - low || Math.abs(high) || 1);
  return [low - room, high + room];
}

/**
 * A range that holds `wanted` and changes seldom while `key` stays the same. On axes that followed the data,
 * every design would look alike.
 */
export function steady(name, key, [low, high]) {
  const before = remembered.get(name);
  let range = [low, high];
  if (before?.key === key) {
    const [from, to] = before.range;
    const room = (1 - LEAST_USED) * (high - low) * 0.4;
    const kept = [low < from ? low - room : from, high > to ? high + room : to];
    if (high - low >= LEAST_USED * (kept[1] - kept[0])) range = kept;
  }
  remembered.set(name, { key, range });
  return range;
}

/** The function from a value to its pixel, and about `count` round values. */
export function scale({ range: [low, high], log }, from, to, count) {
  const warp = log ? Math.log10 : (value) => value;
  const [start, slope] = [warp(low), (to - from) / (warp(high) - warp(low))];
  return {
    pixel: (value) => from + (warp(value) - start) * slope,
    value: (pixel) => (log ? 10 ** (start + (pixel - from) / slope) : start + (pixel - from) / slope),
    ticks: (log ? logTicks : linearTicks)(low, high, Math.max(count, 2)),
  };
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step);
}

function linearTicks(low, high, count) {
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  return multiples(decade * [1, 2, 5, 10].find((factor) => factor * decade >= 0.8 * rough), low, high);
}

function logTicks(low, high, count) {
  const [from, to] = [Math.log10(low), Math.log10(high)];
  if (to - from >= 1.7) return multiples(Math.ceil((to - from) / (count + 1)), from, to).map((power) => 10 ** power);
  const factors = to - from < 1 ? [1, 1.5, 2, 3, 5, 7] : [1, 2, 5];
  const ticks = multiples(1, from - 1, to).flatMap((power) => factors.map((factor) => factor * 10 ** power));
  const inside = ticks.filter((value) => value >= low && value <= high);
  return inside.length > 1 ? inside : linearTicks(low, high, count);
}
