// Finds an instance, and shows what the monitor knows of it.

import { alarmTable } from "./alarms.js";
import { get } from "./api.js";
import { faint, filter, h, instanceLink, live, overflow, page, section, table, time } from "./dom.js";

/**
 * @typedef {{name: string, holds: ?boolean}} State
 * @typedef {Record<string, ?(number | string | boolean)>} Values
 * @typedef {{script: string, awaits: string, due: ?string}} Run
 * @typedef {{contexts: State[], states: State[], values: Values, runs: Run[]}} Instance
 */

const GLOBAL = { unit: null, key: null };

/** @param {URLSearchParams} parameters */
export function instancesPage(parameters) {
  /** @returns {Promise<{total: number, instances: {unit: string, key: string, firing: number}[]}>} */
  const load = () => get("instances", Object.fromEntries(parameters));
  const list = live(load, ({ instances, total }) => {
    const rows = instances.map((it) => [
      instanceLink(it),
      it.firing > 0 && h("span", { class: "word bad" }, `▲ ${it.firing}`),
    ]);
    return [overflow(instances.length, total), table(["Instance", "Alerts firing"], rows, "No instances.")];
  });
  const search = filter(parameters, "search", "Search");
  const global = h("span", {}, "Declarations outside a unit belong to ", instanceLink(GLOBAL), ".");
  return page(h("h1", {}, "Instances"), h("div", { class: "row", role: "search" }, search, global), list);
}

/** @param {State[]} states */
function stateTable(states) {
  /** @param {?boolean} holds */
  const value = (holds) =>
    h(
      "span",
      { class: holds ? "word" : "faint" },
      holds === null ? "? unknown" : holds ? "● true" : "○ false",
    );
  return table(
    ["Name", "Value"],
    states.map(({ name, holds }) => [name, value(holds)]),
  );
}

/** @param {Values} values */
function valueTable(values) {
  const rows = Object.entries(values).map(([name, value]) => [
    name,
    value === null ? faint("? unknown") : JSON.stringify(value),
  ]);
  return table(["Name", "Value"], rows);
}

/** @param {Instance} instance */
function draw({ contexts, states, values, runs }) {
  const rows = runs.map(({ script, awaits, due }) => [
    script,
    awaits,
    due ? time(due, true) : h("span", { class: "word bad" }, "✕ overdue"),
  ]);
  return [
    section("Runs", table(["Script", "Waits for", "Until"], rows, "No run is waiting.")),
    h(
      "div",
      { class: "pair" },
      section("Contexts", stateTable(contexts)),
      section("States", stateTable(states)),
    ),
    Object.keys(values).length > 0 && section("Values", valueTable(values)),
  ];
}

/** @param {URLSearchParams} parameters */
export function instancePage(parameters) {
  const which = { unit: parameters.get("unit"), key: parameters.get("key") };
  /** @returns {Promise<import("./api.js").Alarms>} */
  const load = () =>
    get("alarms", { ...which, state: "unacknowledged,returned,acknowledged,shelved,grouped" });
  return page(
    h("h1", {}, which.unit === null ? "The global instance" : `${which.unit} ${which.key}`),
    which.unit !== null && live(load, (list) => [section("Alarms", ...alarmTable(list))]),
    live(() => /** @type {Promise<Instance>} */ (get("instance", which)), draw),
  );
}
