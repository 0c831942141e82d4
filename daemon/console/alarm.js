// One alarm: what was expected against what happened, and which parts are in question.

import { actions, flags, state } from "./alarms.js";
import { get } from "./api.js";
import { faint, h, instanceLink, live, section, severity, table, time } from "./dom.js";
import { entryTable } from "./history.js";

/**
 * @typedef {import("./api.js").Alert} Alert
 * @typedef {{signal: string, least_seconds: ?number, most_seconds: ?number}} Step
 * @typedef {{name: string, links: {part?: string, signal?: string}[]}} Chain
 * @typedef {{text: ?string, steps: Step[], chains: Chain[], covers: {part: string, finer: string[]}[]}} Declared
 * @typedef {import("./api.js").Alarm & {declared: Declared, history: import("./api.js").Entry[]}} Detail
 * @typedef {{expected: string, outcome: string, tone: string, at?: string, from?: string, step?: Step}} Moment
 */

const MOST_MEMBERS = 200;

/** @param {number} amount */
const seconds = (amount) => `${Number(amount.toFixed(2))} s`;
/** @type {(from: string, to: string) => number} */
const between = (from, to) => (Date.parse(to) - Date.parse(from)) / 1000;

/** @param {Step} step */
function expectation({ signal, least_seconds, most_seconds }) {
  if (most_seconds === null) return `${signal} starts the run`;
  return `${signal} ${least_seconds === null ? "within" : `after ${seconds(least_seconds)} to`} ${seconds(most_seconds)}`;
}

/**
 * @param {Alert} alert
 * @param {Step[]} steps
 * @returns {Moment[]}
 */
function run(alert, steps) {
  const { evidence, kind } = alert;
  return steps.map((step, index) => {
    const [from, taken] = [evidence[index - 1]?.time, evidence[index]];
    const moment = { expected: expectation(step), step, from };
    if (!taken) {
      const isMissed = kind === "missed" && index === evidence.length;
      return isMissed
        ? { ...moment, at: alert.time, tone: "bad", outcome: "✕ Did not come" }
        : { ...moment, from: undefined, tone: "faint", outcome: "– Not reached" };
    }
    if (!from) return { ...moment, at: taken.time, tone: "good", outcome: "✓ Came" };
    const delay = between(from, taken.time);
    const isEarly = kind === "early" && index === evidence.length - 1;
    const fault = isEarly ? "Too soon" : delay > (step.most_seconds ?? Infinity) + 0.001 && "Late";
    return {
      ...moment,
      at: taken.time,
      tone: fault ? "bad" : "good",
      outcome: `${fault ? `✕ ${fault},` : "✓ Came"} after ${seconds(delay)}`,
    };
  });
}

/**
 * @param {Detail} detail
 * @returns {Moment[]}
 */
function moments({ alert, declared, returned, reason }) {
  const isRun = ["missed", "early"].includes(alert.kind) && declared.steps.length >= alert.evidence.length;
  const expected = alert.kind === "unexpected" ? `No ${alert.signal} now` : `Never ${alert.signal}`;
  const all = isRun
    ? run(alert, declared.steps)
    : alert.evidence.map((seen) => ({ expected, at: seen.time, tone: "bad", outcome: `✕ ${seen.signal}` }));
  if (returned === null || returned === alert.time) return all;
  const isRecovery = reason === null || reason === "recovered";
  const later = `${seconds(between(alert.time, returned))} later`;
  const outcome = isRecovery
    ? `○ Returned to normal ${later}`
    : `○ Ended ${later}: ${reason.replace("_", " ")}`;
  return [...all, { expected: "", at: returned, tone: "faint", outcome }];
}

/** @param {Moment[]} all */
function timeline(all) {
  const start = all[0].at ?? "";
  /** @param {Moment} moment */
  const windowEnd = ({ from, step }) => (from ? between(start, from) + (step?.most_seconds ?? 0) : 0);
  const length = Math.max(
    0.001,
    ...all.map((moment) => Math.max(windowEnd(moment), between(start, moment.at ?? start))),
  );
  /** @param {number} offset */
  const share = (offset) => `${(96 * offset) / length + 2}%`;
  const rows = all.map((moment) => {
    const { expected, outcome, tone, at, from, step } = moment;
    const [band, dot] = [h("span", { class: "window" }), h("span", { class: `moment ${tone}` }, outcome[0])];
    if (from) {
      band.style.left = share(between(start, from) + (step?.least_seconds ?? 0));
      band.style.right = `calc(100% - ${share(windowEnd(moment))})`;
    }
    if (at) dot.style.left = share(between(start, at));
    const gauge = h("div", { class: "gauge", "aria-hidden": "true" }, from && band, at && dot);
    return [expected, h("span", { class: tone }, outcome), at && time(at, true), at && gauge];
  });
  return table(["Expected", "Happened", "At", ""], rows);
}

/**
 * @param {Detail} detail
 * @param {string} name
 * @param {string[]} [around] The parts that it is drawn inside.
 * @returns {HTMLElement}
 */
function part(detail, name, around = []) {
  const { cause, cleared, suspects } = detail.alert;
  const [verdict, shape] = cause.includes(name)
    ? ["convicted", "✕"]
    : cleared.includes(name)
      ? ["cleared", "✓"]
      : suspects.includes(name)
        ? ["suspect", "?"]
        : ["", ""];
  const finer = detail.declared.covers.filter((cover) => cover.part === name).flatMap((cover) => cover.finer);
  const inside = finer.filter(
    (other) => suspects.includes(other) && !around.includes(other) && around.length < 4,
  );
  const label = verdict && h("small", {}, `${shape} ${verdict}`);
  return h(
    "span",
    { class: `part ${verdict}` },
    name,
    label,
    ...inside.map((other) => part(detail, other, [...around, name])),
  );
}

/** @param {Detail} detail */
function parts(detail) {
  const { alert, declared } = detail;
  const signals = alert.signal?.split(" or ") ?? [];
  /** @param {Chain["links"][number]} link */
  const isFailed = ({ signal }) => signal?.split(" or ").some((name) => signals.includes(name));
  const chains = declared.chains.filter((chain) => chain.links.some(isFailed));
  const drawn = chains.flatMap(({ name, links }) => {
    const items = links.map((link) =>
      link.part
        ? part(detail, link.part)
        : h("span", { class: isFailed(link) ? "mark failed" : "mark" }, link.signal),
    );
    return [faint(`chain ${name}`), h("ol", { class: "chain" }, ...items.map((item) => h("li", {}, item)))];
  });
  const named = [...new Set([...alert.cause, ...alert.suspects])];
  const alone =
    chains.length === 0 && h("div", { class: "row" }, ...named.map((name) => part(detail, name, named)));
  return (
    named.length > 0 &&
    section("Parts", ...drawn, alone, faint(`Suspects, the likeliest first: ${alert.suspects.join(", ")}`))
  );
}

/** @param {Alert} alert */
function diagnosis({ reasons, cause, contradictions }) {
  const findings = reasons.map(({ part: name, rules, observations }) => {
    const [tone, verdict] = cause.includes(name)
      ? ["bad", `✕ ${name} is the cause`]
      : ["good", `✓ ${name} is cleared`];
    const grounds = [...rules, ...observations.map((observation) => `seen: ${observation}`)];
    return h(
      "div",
      {},
      h("strong", { class: tone }, verdict),
      h("ul", {}, ...grounds.map((text) => h("li", {}, h("code", {}, text)))),
    );
  });
  const doubt =
    contradictions.length > 0 &&
    h(
      "p",
      { class: "warning" },
      `▲ Both true and false, so nothing follows from: ${contradictions.join(", ")}`,
    );
  return (findings.length > 0 || doubt) && section("Diagnosis", ...findings, doubt);
}

/** @param {Detail} detail */
function evidence({ alert, declared }) {
  const rows = alert.evidence.map((seen) => [
    time(seen.time, true),
    seen.signal,
    seen.topic && h("code", {}, seen.topic),
  ]);
  const rule = declared.text && h("p", {}, h("code", {}, declared.text));
  return rows.length > 0 && section("Evidence", table(["At", "Signal", "Topic"], rows), rule);
}

/** @param {Alert} alert */
function readings({ values }) {
  /** @type {(name: string, reading: import("./api.js").Reading) => HTMLElement[]} */
  const row = (name, reading) => [
    h("code", {}, name),
    reading === null ? faint("unknown") : h("span", {}, `${reading}`),
  ];
  const rows = Object.entries(values).flatMap(([name, value]) =>
    value !== null && typeof value === "object"
      ? Object.entries(value).map(([field, reading]) => row(`${name}.${field}`, reading))
      : [row(name, value)],
  );
  return rows.length > 0 && section("Readings", table(["Name", "When it fired"], rows));
}

/** @param {Alert} alert */
function members({ members: all, name }) {
  if (!all) return null;
  const rows = all.slice(0, MOST_MEMBERS).map((member) => [instanceLink(member), member.name]);
  const link = h(
    "a",
    { href: `#/alarms?state=grouped&group=${encodeURIComponent(name)}` },
    "See all that are still firing",
  );
  return section("It stands for", h("p", {}, link), table(["Instance", "Alert"], rows));
}

/** @param {Detail} detail */
function draw(detail) {
  const { alert, shelved, acknowledged } = detail;
  const all = moments(detail);
  const hasInstance = !["shared", "system", "rule"].includes(alert.kind);
  const facts = [
    severity(alert.severity),
    state(detail),
    h("span", {}, `${alert.kind} at `, time(alert.time)),
    hasInstance && instanceLink(alert),
  ];
  return [
    h("h1", {}, alert.summary),
    h("div", { class: "row" }, ...facts, ...flags(detail), h("span", { class: "last" }, ...actions(detail))),
    alert.note && h("p", {}, h("strong", {}, "Note: "), alert.note),
    acknowledged?.by && h("p", {}, `Acknowledged by ${acknowledged.by} at `, time(acknowledged.time)),
    shelved && h("p", {}, "Shelved until ", time(shelved.until), `: ${shelved.reason}`),
    readings(alert),
    all.length > 0 && section("Timeline", timeline(all)),
    parts(detail),
    h("div", { class: "pair" }, diagnosis(alert), evidence(detail)),
    members(alert),
    section("History", entryTable(detail.history, false)),
  ];
}

/** @param {URLSearchParams} parameters */
export function alarmPage(parameters) {
  return live(
    () => /** @type {Promise<Detail>} */ (get(`alarms/${encodeURIComponent(parameters.get("id") ?? "")}`)),
    draw,
  );
}
