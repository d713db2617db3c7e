// In one column the answer stands above the fields, and its height changes with every answer.

import { find } from "./dom.js";

const narrow = matchMedia("(max-width: 860px)");
const verdict = find("#verdict");
let refusal = null;

const top = (element) => element.getBoundingClientRect().top;

/** Redraw without moving the field in use. A new refusal is brought into view, unless the user is typing or dragging. */
export function steadily(redraw) {
  const held = narrow.matches && document.activeElement.closest("#form :is(input, select, textarea)");
  const before = held && top(held);
  verdict.style.minHeight = "";
  redraw();
  const last = refusal;
  refusal = find("h2 .bad", verdict) && verdict.textContent;
  find("#why").hidden = !refusal;
  if (held) {
    scrollBy(0, top(held) - before);
    const risen = before - top(held); // the page cannot scroll beyond its top
    if (risen >= 1) verdict.style.minHeight = `${verdict.offsetHeight + risen}px`;
  }
  if (narrow.matches && refusal && refusal !== last && !["text", "textarea", "range"].includes(held?.type)) verdict.scrollIntoView();
}

find("#why").addEventListener("click", () => verdict.scrollIntoView());
