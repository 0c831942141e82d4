// Builds the page. Text from devices only ever becomes a text node.

import { Refusal, encode } from "./api.js";

/**
 * @typedef {Node | string | null | undefined | false} Child
 * @typedef {{element: HTMLElement, refresh: () => Promise<void>}} View
 */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children) if (child) element.append(child);
  return element;
}

/**
 * A part of the page that is drawn again when its data changes, and keeps the keyboard's place.
 * @template T
 * @param {() => Promise<T>} load
 * @param {(data: T) => Child[]} draw
 * @returns {View}
 */
export function live(load, draw) {
  const element = h("div", {});
  let shown = "";
  let asked = 0;
  async function refresh() {
    const turn = ++asked;
    const data = await load().catch((error) => {
      if (error instanceof Refusal) return error;
      throw error;
    });
    const text = data instanceof Refusal ? data.message : JSON.stringify(data);
    if (turn !== asked || text === shown) return;
    shown = text;
    const children = data instanceof Refusal ? [problem(data.message)] : draw(data);
    keepingFocus(element, () => element.replaceChildren(...h("div", {}, ...children).childNodes));
  }
  return { element, refresh };
}

/**
 * If the control is gone, the focus goes to a link beside it, and never to a button: a second press
 * must not act on another alarm.
 * @param {HTMLElement} element
 * @param {() => void} change
 */
function keepingFocus(element, change) {
  const controls = () => [.../** @type {NodeListOf<HTMLElement>} */ (element.querySelectorAll("a, button"))];
  /** @param {HTMLElement} control */
  const identity = (control) => control.dataset.key ?? control.getAttribute("href");
  const before = controls();
  const place = before.findIndex((control) => control === document.activeElement);
  change();
  if (place < 0) return;
  const after = controls();
  const same = after.find((control) => identity(control) === identity(before[place]));
  const near = after.slice(0, place + 1).findLast((control) => control.tagName === "A");
  (same ?? near ?? element.closest("main"))?.focus({ preventScroll: true });
}

/**
 * @param {...(Child | View)} parts
 * @returns {View}
 */
export function page(...parts) {
  const element = h("div", {});
  /** @type {View[]} */
  const views = [];
  for (const part of parts) {
    if (part instanceof Node || typeof part === "string") element.append(part);
    else if (part) {
      views.push(part);
      element.append(part.element);
    }
  }
  return { element, refresh: async () => void (await Promise.all(views.map((view) => view.refresh()))) };
}

export function refreshNow() {
  dispatchEvent(new Event("refresh"));
}

/** @param {string} message */
export function problem(message) {
  return h("pre", { class: "bad", role: "alert" }, message);
}

/**
 * @param {string} title
 * @param {...Child} children
 */
export function section(title, ...children) {
  return h("section", {}, h("h2", {}, title), ...children);
}

/** @param {string} text */
export function faint(text) {
  return h("div", { class: "faint" }, text);
}

/**
 * @param {string[]} headings
 * @param {(Child | Child[])[][]} rows
 * @param {string} [ifEmpty]
 */
export function table(headings, rows, ifEmpty = "None.") {
  if (rows.length === 0) return h("p", { class: "faint" }, ifEmpty);
  /** @type {(cell: Child | Child[], column: number) => HTMLElement} */
  const cell = (content, column) =>
    h("td", headings[column] ? { "data-label": headings[column] } : {}, ...[content].flat());
  const head = h("tr", {}, ...headings.map((heading) => h("th", { scope: "col" }, heading)));
  return h(
    "table",
    {},
    h("thead", {}, head),
    h("tbody", {}, ...rows.map((row) => h("tr", {}, ...row.map(cell)))),
  );
}

/**
 * @param {number} shown
 * @param {number} total
 */
export function overflow(shown, total) {
  return (
    shown < total &&
    faint(`The first ${shown} of ${total.toLocaleString()} are shown. Search to narrow them down.`)
  );
}

/**
 * In the browser's zone, and without the date if that is today.
 * @param {string} instant
 * @param {boolean} [isExact]
 */
export function time(instant, isExact = false) {
  const date = new Date(instant);
  const day = date.toDateString() === new Date().toDateString() ? "" : `${date.toLocaleDateString("sv")} `;
  const fraction = isExact ? instant.slice(-5, -1) : "";
  return h("time", { datetime: instant, title: instant }, day + date.toTimeString().slice(0, 8) + fraction);
}

/** @param {import("./api.js").Alert["severity"]} level */
export function severity(level) {
  const shape = { critical: "■", warning: "▲", info: "●" }[level];
  return h("span", { class: `word ${level}` }, `${shape} ${level}`);
}

/**
 * @param {{unit: ?string, key: ?string}} instance
 */
export function instanceLink({ unit, key }) {
  return h(
    "a",
    { href: `#/instance?${encode({ unit, key })}` },
    unit === null ? "the global instance" : `${unit} ${key}`,
  );
}

/**
 * @param {string} label
 * @param {string} key Tells it from all other buttons.
 * @param {() => unknown} action
 */
export function button(label, key, action) {
  const element = h("button", { type: "button", "data-key": key }, label);
  element.addEventListener("click", () => attempt(action));
  return element;
}

/**
 * An action that fails must not look as if it had worked.
 * @param {() => unknown} action
 */
export async function attempt(action) {
  try {
    await action();
  } catch (error) {
    const why =
      error instanceof Refusal ? error.message : "The daemon did not answer, so it may not have been done.";
    dialog("That did not work", problem(why), h("button", {}, "Close"));
  }
  refreshNow();
}

/**
 * @param {string} title
 * @param {...Child} children
 * @returns {HTMLFormElement}
 */
export function dialog(title, ...children) {
  const form = h("form", { method: "dialog" }, h("h2", {}, title), ...children);
  const element = h("dialog", { "aria-label": title }, form);
  element.addEventListener("close", () => element.remove());
  document.body.append(element);
  element.showModal();
  return form;
}

/**
 * A search box, or a choice among options. Its value is kept in the page's address.
 * @param {URLSearchParams} parameters
 * @param {string} name
 * @param {string} label
 * @param {Record<string, string>} [options] Labels by value.
 */
export function filter(parameters, name, label, options) {
  const choices = Object.entries(options ?? {}).map(([value, text]) => h("option", { value }, text));
  const control = options ? h("select", { name }, ...choices) : h("input", { name, type: "search" });
  control.value = parameters.get(name) ?? "";
  control.addEventListener("input", () => {
    parameters.set(name, control.value);
    history.replaceState(
      null,
      "",
      `${location.hash.split("?")[0]}?${encode(Object.fromEntries(parameters))}`,
    );
    refreshNow();
  });
  return h("label", {}, `${label} `, control);
}
