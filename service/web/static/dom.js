// Building elements. Text always goes in as text: nothing on this page parses markup.

export const find = (selector, root = document) => root.querySelector(selector);
export const findAll = (selector, root = document) => [...root.querySelectorAll(selector)];
export const form = find("#form");
export const field = (name) => form.elements.namedItem(name);
export const typed = (name) => field(name).value.trim();

function builder(namespace) {
  return (tag, attributes = {}, ...children) => {
    const element = document.createElementNS(`http://www.w3.org/${namespace}`, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return fill(element, children);
  };
}

export const html = builder("1999/xhtml");
export const svg = builder("2000/svg");
export const mathml = builder("1998/Math/MathML");

export function button(label, action, attributes = {}) {
  const element = html("button", { type: "button", ...attributes }, label);
  element.addEventListener("click", action);
  return element;
}

/** Replace an element's children. Lists are flattened, and empty entries left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}
