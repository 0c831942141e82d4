// Chooses the page, keeps it fresh, and says when what it shows cannot be trusted.

import { alarmPage } from "./alarm.js";
import { alarmsPage } from "./alarms.js";
import { Refusal, get } from "./api.js";
import { h, page } from "./dom.js";
import { historyPage } from "./history.js";
import { instancePage, instancesPage } from "./instances.js";
import { rulesPage } from "./rules.js";

/** @typedef {{feed_error: ?string, reload_failed: boolean, flood: boolean, alarms: Record<string, number>}} Status */

const PERIOD_MS = 1000;
/** @type {Map<string, (parameters: URLSearchParams) => import("./dom.js").View>} */
const PAGES = new Map([
  ["#/alarms", alarmsPage],
  ["#/alarm", alarmPage],
  ["#/history", historyPage],
  ["#/instances", instancesPage],
  ["#/instance", instancePage],
  ["#/rules", rulesPage],
]);

/** @param {string} selector */
const find = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));
const main = find("main");
let current = page();
let lastHeard = new Date();

function navigate() {
  const [name, parameters] = location.hash.split("?");
  const path = PAGES.has(name) ? name : "#/alarms";
  current = (PAGES.get(path) ?? alarmsPage)(new URLSearchParams(parameters));
  main.replaceChildren(current.element);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href")?.startsWith(path) ? "page" : null;
  }
}

/**
 * A screen reader says them again whenever they are replaced.
 * @param {import("./dom.js").Child[]} banners
 */
function announce(banners) {
  const fresh = h("div", {}, ...banners);
  if (fresh.textContent !== find("#banners").textContent)
    find("#banners").replaceChildren(...fresh.childNodes);
}

/** @param {Status} status */
function showStatus({ feed_error, reload_failed, flood, alarms }) {
  const waiting = alarms.unacknowledged + alarms.returned;
  Object.assign(find("#unacknowledged"), { textContent: waiting, hidden: waiting === 0 });
  document.title = `${feed_error ? "FEED LOST · " : ""}${waiting > 0 ? `(${waiting}) ` : ""}knomes`;
  const mild = { class: "mild" };
  return [
    feed_error && h("p", {}, `✕ Feed lost. Machines are not being watched: ${feed_error}`),
    reload_failed &&
      h(
        "p",
        mild,
        "▲ The last reload failed, and older rules are running. ",
        h("a", { href: "#/rules" }, "See why"),
      ),
    flood && h("p", mild, "▲ Alarm flood: more than ten alarms came within ten minutes."),
  ];
}

async function refresh() {
  const [status, view] = await Promise.allSettled([
    /** @type {Promise<Status>} */ (get("status")),
    current.refresh(),
  ]);
  main.classList.toggle("stale", status.status === "rejected" || view.status === "rejected");
  if (status.status === "rejected") {
    const why = status.reason instanceof Refusal ? ` (${status.reason.message})` : "";
    document.title = "CONNECTION LOST · knomes";
    return announce([
      h(
        "p",
        {},
        `✕ Connection to knomes lost${why}. This page is as of ${lastHeard.toTimeString().slice(0, 8)}.`,
      ),
    ]);
  }
  lastHeard = new Date();
  announce([
    ...showStatus(status.value),
    view.status === "rejected" && h("p", {}, "✕ This page could not be refreshed."),
  ]);
}

async function poll() {
  await refresh();
  setTimeout(poll, PERIOD_MS);
}

const operator = /** @type {HTMLInputElement} */ (find("#operator"));
operator.value = localStorage.getItem("operator") ?? "";
operator.addEventListener("input", () => localStorage.setItem("operator", operator.value));
addEventListener("refresh", refresh);
addEventListener("hashchange", () => {
  navigate();
  main.focus();
  refresh();
});
navigate();
poll();
