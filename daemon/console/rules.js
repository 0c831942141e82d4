// The rules that are loaded, what each has made of the traffic, and a box to ask goals in.

import { Refusal, ask, get } from "./api.js";
import { faint, filter, h, live, overflow, page, problem, section, table, time } from "./dom.js";

/**
 * @typedef {object} Declaration
 * @property {string} kind
 * @property {?string} unit
 * @property {string} text
 * @property {string} location
 * @property {?number} messages
 * @property {?number} matched
 * @property {?number} unknown
 * @property {?number} alerts
 * @property {{field: string, messages: number}[]} missing
 *
 * @typedef {object} Rules
 * @property {string} version
 * @property {string} loaded
 * @property {?{time: string, message: string}} reload_error
 * @property {number} total
 * @property {Declaration[]} declarations
 */

/** @param {?number} count */
const number = (count) => count?.toLocaleString();

/**
 * Why it may not have done what was hoped.
 * @param {Declaration} declaration
 * @returns {string[]}
 */
function remarks({ kind, messages, matched, unknown, missing }) {
  if (messages === 0) return ["No message has come on its topic."];
  const lacking = missing.map(
    (it) =>
      `Field ${it.field} was missing from ${it.messages === messages ? "every message" : `${number(it.messages)} of them`}.`,
  );
  if (lacking.length > 0) return lacking;
  if (unknown) return [`In ${number(unknown)} of them, a value could not be compared.`];
  if (matched !== 0 || kind === "anomaly") return [];
  return [kind === "script" ? "No run has started." : "It has never held."];
}

/** @param {Rules} rules */
function draw({ version, loaded, reload_error, total, declarations }) {
  const rows = declarations.map((it) => [
    [h("code", {}, it.text), faint(`${it.unit === null ? "" : `unit ${it.unit}, `}${it.location}`)],
    number(it.messages),
    number(it.matched),
    number(it.alerts),
    remarks(it).map((remark) => h("div", { class: "warning" }, remark)),
  ]);
  return [
    h(
      "p",
      {},
      "Version ",
      h("code", {}, version),
      ", loaded at ",
      time(loaded),
      ". The counts are since then.",
    ),
    reload_error &&
      section("✕ The last reload failed", time(reload_error.time), problem(reload_error.message)),
    overflow(declarations.length, total),
    table(["Declaration", "Messages", "Matched", "Alerts", "Remarks"], rows, "No declarations."),
  ];
}

/**
 * @param {string} goal
 * @returns {Promise<HTMLElement[]>}
 */
async function answer(goal) {
  try {
    const { answers, complete } = await ask(goal);
    const names = Object.keys(answers[0] ?? {});
    if (names.length === 0) return [h("p", {}, answers.length > 0 ? "Yes." : "No.")];
    const rows = answers.map((row) =>
      names.map((name) => (typeof row[name] === "string" ? row[name] : JSON.stringify(row[name]))),
    );
    return [table(names, rows), ...(complete ? [] : [faint("There are more.")])];
  } catch (error) {
    return [problem(error instanceof Refusal ? error.message : "The daemon did not answer.")];
  }
}

function queryBox() {
  const goal = h("input", {
    name: "goal",
    size: "60",
    required: "",
    spellcheck: "false",
    placeholder: "state(Key, Unit, Name, true)",
  });
  const form = h(
    "form",
    { class: "row" },
    h("label", {}, "Goal ", goal),
    h("button", { class: "primary" }, "Ask"),
  );
  const result = h("div", { "aria-live": "polite" });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    result.replaceChildren(faint("Asking…"));
    result.replaceChildren(...(await answer(goal.value)));
  });
  return section("Query", form, result);
}

/** @param {URLSearchParams} parameters */
export function rulesPage(parameters) {
  const list = live(() => /** @type {Promise<Rules>} */ (get("rules", Object.fromEntries(parameters))), draw);
  return page(
    h("h1", {}, "Rules"),
    queryBox(),
    h("div", { class: "row", role: "search" }, filter(parameters, "search", "Search")),
    list,
  );
}
