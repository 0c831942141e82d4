// The list of alarms, and what can be done about one.

import { act, get } from "./api.js";
import {
  attempt,
  button,
  dialog,
  faint,
  filter,
  h,
  live,
  overflow,
  page,
  severity,
  table,
  time,
} from "./dom.js";

/** @typedef {import("./api.js").Alarm} Alarm */

const STATES = {
  unacknowledged: "● Unacknowledged",
  returned: "○ Returned, unacknowledged",
  acknowledged: "✓ Acknowledged",
  shelved: "⊘ Shelved",
  grouped: "⊂ Grouped",
  normal: "– Normal",
};
const SHELVING_SECONDS = {
  "15 minutes": 900,
  "1 hour": 3600,
  "8 hours": 28800,
  "1 day": 86400,
  "1 week": 604800,
};

/** @param {Alarm} alarm */
const needsAcknowledging = ({ state }) => state === "unacknowledged" || state === "returned";

/** @param {Alarm} alarm */
export function state(alarm) {
  return h("span", { class: needsAcknowledging(alarm) ? "word" : "faint" }, STATES[alarm.state]);
}

/** @param {Alarm} alarm */
export function flags({ count, chattering, flood, group }) {
  const texts = [
    count > 1 && `${count} times`,
    chattering && "chattering",
    flood && "in a flood",
    group && `under ${group}`,
  ];
  return texts.map((text) => text && h("span", { class: "tag" }, text));
}

/** @param {Alarm} alarm */
function shelve({ id, alert }) {
  const options = Object.entries(SHELVING_SECONDS).map(([label, seconds]) =>
    h("option", { value: `${seconds}` }, label),
  );
  const length = h("select", {}, ...options);
  const reason = h("input", { name: "reason", required: "", maxlength: "500", autofocus: "" });
  const confirm = h("button", { class: "primary" }, "Shelve");
  const form = dialog(
    "Shelve this alarm",
    h("p", {}, alert.summary),
    faint("Nobody is told of it until the time is up."),
    h("label", {}, "Reason", reason),
    h("label", {}, "For", length),
    h("div", { class: "row" }, confirm, h("button", { formnovalidate: "" }, "Cancel")),
  );
  form.addEventListener("submit", ({ submitter }) => {
    if (submitter === confirm)
      attempt(() => act(`alarms/${id}/shelve`, { reason: reason.value, seconds: Number(length.value) }));
  });
}

/** @param {Alarm} alarm */
export function actions(alarm) {
  const { id } = alarm;
  return [
    needsAcknowledging(alarm) &&
      button("Acknowledge", `acknowledge ${id}`, () => act(`alarms/${id}/acknowledge`)),
    " ",
    alarm.shelved
      ? button("Unshelve", `shelf ${id}`, () => act(`alarms/${id}/unshelve`))
      : button("Shelve…", `shelf ${id}`, () => shelve(alarm)),
  ];
}

/** @param {import("./api.js").Alarms} list */
export function alarmTable({ alarms, total }) {
  const rows = alarms.map((alarm) => {
    const { summary, cause, suspects } = alarm.alert;
    const parts =
      cause.length > 0
        ? `Cause: ${cause.join(", ")}`
        : suspects.length > 0 && `Suspects: ${suspects.slice(0, 5).join(", ")}`;
    const what = [
      h("a", { href: `#/alarm?id=${alarm.id}` }, summary),
      ...flags(alarm),
      parts && faint(parts),
    ];
    return [
      severity(alarm.alert.severity),
      state(alarm),
      time(alarm.alert.time),
      what,
      h("span", { class: "word" }, ...actions(alarm)),
    ];
  });
  return [
    table(["Severity", "State", "Raised", "Alarm", ""], rows, "No alarms."),
    overflow(alarms.length, total),
  ];
}

/** @param {URLSearchParams} parameters */
export function alarmsPage(parameters) {
  /** @type {Alarm[]} */
  let shown = [];
  const acknowledgeShown = () =>
    act("acknowledge", { ids: shown.filter(needsAcknowledging).map(({ id }) => id) });
  const states = {
    "": "Open",
    "unacknowledged,returned": "Unacknowledged",
    acknowledged: "Acknowledged",
    shelved: "Shelved",
    grouped: "Grouped",
    normal: "Normal again",
  };
  const filters = h(
    "div",
    { class: "row", role: "search" },
    filter(parameters, "search", "Search"),
    filter(parameters, "state", "State", states),
    filter(parameters, "severity", "Severity", {
      "": "Any",
      critical: "Critical",
      warning: "Warning",
      info: "Info",
    }),
    h("span", { class: "last" }, button("Acknowledge all shown", "all", acknowledgeShown)),
  );
  /** @returns {Promise<import("./api.js").Alarms>} */
  const load = () => get("alarms", Object.fromEntries(parameters));
  const list = live(load, (data) => {
    shown = data.alarms;
    return alarmTable(data);
  });
  return page(h("h1", {}, "Alarms"), filters, list);
}
