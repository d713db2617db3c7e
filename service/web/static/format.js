// Numbers and names as they are shown.

const SLACK = 1.001; // a figure this close to its limit is on it
const FAMILIES = { "pid-serial": "Series PID", pidf: "PID, free filter", custom: "Formula" };

export function familyName(family) {
  return FAMILIES[family] ?? family.toUpperCase().replace("SMITH-", "Smith ").replace("FO", "Fractional ");
}

/** So many significant digits, with an exponent only beyond everyday sizes. */
export function number(value, digits = 4, missing = "∞") {
  if (!Number.isFinite(value)) return missing;
  if (value === 0) return "0";
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(digits));
  const plain = Math.abs(rounded) >= 10 ** (digits - 1) ? value.toFixed(0) : value.toPrecision(digits);
  return withMinus(size < 1e-4 || size >= 1e6 ? value.toExponential(digits - 1) : plain);
}

/** An axis's tick, without the zeros that say nothing. */
export function tick(value) {
  const short = Number(value.toPrecision(10));
  const size = Math.abs(short);
  return withMinus(size && (size < 1e-3 || size >= 1e5) ? short.toExponential() : String(short));
}

/** In JSON a figure without a bound is null. */
export const isOver = (value, limit) => (value ?? Infinity) > SLACK * limit;

/** A peak on the worst of a design's plants. */
export const worst = (design, peak) => Math.max(...[design.metrics, ...(design.plants ?? [])].map((row) => row[peak] ?? Infinity));

/** A long name without its middle. Tags of one plant begin alike, so more of the end is kept. */
export const shortened = (name, most) => (name.length > most ? `${name.slice(0, 4)}…${name.slice(5 - most)}` : name);

/** A number that the user gave, or that a log fixed, with its unit. */
export const quantity = (value, unit) => `${tick(Number(value.toPrecision(4)))} ${unit ?? ""}`.trim();

export const limitText = (ms) => (Number(ms.toFixed(2)) === ms ? ms.toFixed(2) : String(ms));
export const fixed = (value, unit, missing = "∞") => (value === null ? missing : withMinus(value.toFixed(1)) + unit);
export const withUnit = (label, unit) => (unit ? `${label} (${unit})` : label);

const withMinus = (text) => text.replace("e+", "e").replaceAll("-", "−");
