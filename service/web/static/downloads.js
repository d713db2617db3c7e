// Saving the design, its report and its exports.

import { Problem, post } from "./api.js";
import { button, field, fill, find, html } from "./dom.js";
import { inPageWords } from "./problems.js";
import { notices } from "./verdict.js";

const KEPT = 60_000; // ms for which a file's address stays valid

function save(name, text) {
  const address = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  html("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), KEPT);
}

/** The file's name, its text, and the warnings that go with it. */
async function produced(kind, design, keywords) {
  if (kind === "design") return ["design.json", `${JSON.stringify(keywords.current ? await post("v1/tune", keywords) : design, null, 2)}\n`, []];
  if (kind === "report") return ["report.html", (await post("page/report", keywords)).html, []];
  const result = await post("v1/export", { design, to: (kind === "settings" && design.block?.name) || kind });
  if (result.status === "refused") throw new Problem(`Not exported. ${result.message}`);
  return [...Object.entries(result.files)[0], result.notices];
}

/** Download the `design` on show, which `keywords` gave, in the form that `control` stands for. */
export async function download(control, design, keywords) {
  const notes = fill(find("#download-notes"), html("p", { class: "hint" }, "Preparing…"));
  try {
    const [name, text, warnings] = await produced(control.dataset.download, design, keywords);
    save(name, text);
    fill(notes, notices(warnings));
  } catch (problem) {
    const reason = (problem.field === "current" ? "Correct or clear today's settings. " : "") + problem.message;
    fill(notes, html("p", { class: "problem" }, inPageWords(reason), problem.passing && button("Try again", () => control.click())));
    if (problem.field === "sample_time") field("sample_time").focus();
    else notes.scrollIntoView({ block: "nearest" });
  }
}
