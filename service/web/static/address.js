// The page's state in its address. It stands after the #, which browsers send to no server.

import { field, findAll, form } from "./dom.js";

const DELAY = 400; // ms; browsers limit how often the address may change
const names = [...new Set(findAll("[name]", form).map((element) => element.name))];
let defaults = {};
let timer;

/** Take the fields' present values as those that the address leaves out. */
export function rememberDefaults() {
  defaults = Object.fromEntries(names.map((name) => [name, field(name).value]));
}

/** Store the fields, and `extras`: values by name that have no field. */
export function writeAddress(extras) {
  clearTimeout(timer);
  timer = setTimeout(() => {
    const query = new URLSearchParams();
    for (const name of names) if (field(name).value !== defaults[name]) query.set(name, field(name).value);
    for (const [name, value] of Object.entries(extras)) if (value) query.set(name, JSON.stringify(value));
    history.replaceState(null, "", query.size ? `#${query}` : location.pathname);
  }, DELAY);
}

/** Set the fields from the address, and return a function that gives an extra by name. */
export function readAddress() {
  clearTimeout(timer);
  const query = new URLSearchParams(location.hash.slice(1));
  for (const name of names) {
    const control = field(name);
    control.value = defaults[name];
    if (!query.has(name)) continue;
    control.value = query.get(name);
    if (control.selectedIndex === -1) control.value = defaults[name];
    control.closest?.("details")?.setAttribute("open", ""); // a limit in force must not be hidden
  }
  return (name) => {
    try {
      return JSON.parse(query.get(name));
    } catch {
      return null; // an address that was cut short still restores the rest
    }
  };
}
