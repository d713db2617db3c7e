// The page's state in its address. It stands after the #, which browsers send to no server.

import { field, findAll, form } from "./dom.js";

const DELAY = 400; // ms; browsers limit how often the address may change
// A written address has both of these, first and last, so one that was cut short is known. A typed one needs neither.
const [OPENING, CLOSING] = ["saved", "end"];
const names = [...new Set(findAll("[name]", form).map((element) => element.name))];
let defaults = {};
let timer;

/** Take the fields' present values as those that the address leaves out. */
export function rememberDefaults() {
  defaults = Object.fromEntries(names.map((name) => [name, field(name).value]));
}

export const defaultOf = (name) => defaults[name];

/** Store the fields, and `extras`: values by name that have no field. */
export function writeAddress(extras) {
  clearTimeout(timer);
  timer = setTimeout(() => {
    const query = new URLSearchParams();
    for (const name of names) if (field(name).value !== defaults[name]) query.set(name, field(name).value);
    for (const [name, value] of Object.entries(extras)) if (value) query.set(name, JSON.stringify(value));
    history.replaceState(null, "", query.size ? `#${OPENING}&${query}&${CLOSING}` : location.pathname);
  }, DELAY);
}

/** Set the fields from the address. Returns the `extras` of these names, and whether the address `isCut`. */
export function readAddress(...extraNames) {
  clearTimeout(timer);
  const entries = location.hash.slice(1).split("&");
  let isCut = entries[0] === OPENING && !entries.includes(CLOSING);
  const query = new URLSearchParams(entries.slice(0, isCut ? -1 : undefined).join("&")); // half a number is another number
  for (const name of names) {
    const control = field(name);
    control.value = defaults[name];
    if (!query.has(name)) continue;
    control.value = query.get(name);
    if (control.selectedIndex === -1) control.value = defaults[name];
    control.closest?.("details")?.setAttribute("open", ""); // a limit in force must not be hidden
  }
  const extras = {};
  for (const name of extraNames) {
    try {
      extras[name] = JSON.parse(query.get(name));
    } catch {
      isCut = true;
    }
  }
  return { extras, isCut };
}
