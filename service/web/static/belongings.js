// The entries that hold for one loop alone. They never pass to another file, column or kind of process unasked.

import { defaultOf } from "./address.js";
import { button, field, fill, find, findAll, html, typed } from "./dom.js";

const GROUPS = {
  "units and spans": "#signals [name]",
  "today's settings": "#today [name]",
  "the controller's limits and times": "#options [data-own]",
};
const LEVELS = { "the levels": "[name^=level]" };
const kept = {}; // by source: the entries that it was left with
let source = null;

/** Take the entries as those of the source on show. */
export function adoptEntries() {
  source = typed("source");
  for (const each of Object.keys(kept)) delete kept[each];
  fill(find("#cleared"));
}

/** Clear the entries, or bring back those of the source unless its loop `isNew`. `renew` follows a change of mind. */
export function changeLoop(isNew, renew) {
  const groups = isNew && typed("source") === "tank" ? { ...GROUPS, ...LEVELS } : GROUPS;
  const blank = (name) => (name === "level" ? "" : defaultOf(name));
  const entered = (selector) => findAll(selector).filter(({ name, value }) => value !== blank(name));
  const titles = Object.keys(groups).filter((title) => entered(groups[title]).length);
  const left = entered(Object.values(groups).join()).map(({ name, value }) => [name, value]);
  const enter = (entries) => entries.forEach(([name, value]) => (field(name).value = value));
  enter(left.map(([name]) => [name, blank(name)]));
  kept[source] = left.filter(([name]) => !field(name).matches(Object.values(LEVELS)));
  source = typed("source");
  const own = (!isNew && kept[source]) || [];
  enter(own);
  const undo = button("Same loop: put them back", () => {
    enter(left);
    fill(find("#cleared"));
    renew();
  });
  const notice = html("div", { class: "notice" }, html("p", {}, `Cleared for the new process: ${titles.join("; ")}.`), undo);
  fill(find("#cleared"), left.length && !own.length && notice);
}
