// Requests to the service.

import { find } from "./dom.js";

const TOKEN_KEY = "loopwright-token";
export const UNREACHABLE = "The service does not answer. Check that 'loopwright serve' is still running.";

/** Why there is no result. `field` is the keyword at fault; a `passing` problem may be gone at the next try. */
export class Problem extends Error {
  constructor(message, field = null, passing = false) {
    super(message);
    Object.assign(this, { field, passing });
  }
}

/** The answer to a body of keywords or a form. Throws a Problem. */
export async function post(route, body, signal) {
  const isForm = body instanceof FormData;
  const headers = isForm ? {} : { "Content-Type": "application/json" };
  const token = sessionStorage.getItem(TOKEN_KEY);
  if (token) headers.Authorization = `Bearer ${token}`;
  let response, data;
  try {
    response = await fetch(route, { method: "POST", headers, body: isForm ? body : JSON.stringify(body), signal });
    data = JSON.parse(await response.text(), unpacked);
  } catch {
    throw (isForm && (await changedFile(body))) || new Problem(UNREACHABLE, null, true);
  }
  if (response.ok) return data;
  if (response.status === 401 && (token !== sessionStorage.getItem(TOKEN_KEY) || (await askForToken(token)))) {
    return post(route, body, signal);
  }
  // A solve that ran out of time may have had kernels to compile, or a busy machine.
  const isPassing = ![413, 422].includes(response.status) || data.message.includes("--time-limit");
  throw new Problem(data.message, data.field, isPassing);
}

/** A browser sends no file that has changed since it was chosen, and reports that as a failure of the network. */
async function changedFile(form) {
  for (const part of form.values()) {
    try {
      if (part instanceof File) await part.arrayBuffer();
    } catch {
      return new Problem(`${part.name} has changed on disk since it was chosen, or can no longer be read. Choose it again.`);
    }
  }
  return null;
}

function unpacked(key, value) {
  if (typeof value?.float64 !== "string") return value;
  const text = atob(value.float64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Float64Array(bytes.buffer);
}

let asking = null; // several requests wait for one dialog

function askForToken(refused) {
  const dialog = find("#token");
  asking ??= new Promise((resolve) => {
    const input = find("input", dialog);
    input.value = "";
    if (refused) find("h2", dialog).textContent = "That token is not right";
    dialog.onclose = () => {
      const token = input.validity.valid ? input.value.trim() : "";
      if (token) sessionStorage.setItem(TOKEN_KEY, token);
      asking = null;
      resolve(Boolean(token));
    };
    dialog.showModal();
  });
  return asking;
}
