// What happened to the alarms.

import { encode, get } from "./api.js";
import { filter, h, live, page, severity, table, time } from "./dom.js";

/** @typedef {import("./api.js").Entry} Entry */

/**
 * @param {Entry[]} entries
 * @param {boolean} namesAlarms
 */
export function entryTable(entries, namesAlarms) {
  const rows = entries.map((entry) => [
    time(entry.time, true),
    entry.change,
    ...(namesAlarms
      ? [
          severity(entry.severity),
          h("a", { href: `#/alarm?id=${entry.alarm}`, "data-key": `${entry.number}` }, entry.summary),
        ]
      : []),
    entry.by,
    entry.comment,
  ]);
  return table(
    ["At", "Change", ...(namesAlarms ? ["Severity", "Alarm"] : []), "By", "Comment"],
    rows,
    "Nothing.",
  );
}

/** @param {URLSearchParams} parameters */
export function historyPage(parameters) {
  /** @returns {Promise<{entries: Entry[], more: boolean}>} */
  const load = () => get("history", Object.fromEntries(parameters));
  const list = live(load, ({ entries, more }) => {
    const older = encode({ search: parameters.get("search"), before: `${entries.at(-1)?.number}` });
    return [entryTable(entries, true), more && h("p", {}, h("a", { href: `#/history?${older}` }, "Older"))];
  });
  return page(
    h("h1", {}, "History"),
    h("div", { class: "row", role: "search" }, filter(parameters, "search", "Search")),
    list,
  );
}
