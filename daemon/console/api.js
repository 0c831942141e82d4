// The daemon's API. openapi.json describes it in full.

/**
 * @typedef {number | string | boolean | null} Reading
 *
 * @typedef {object} Alert
 * @property {string} time
 * @property {string} kind
 * @property {string} name
 * @property {?string} unit
 * @property {?string} key
 * @property {?string} signal
 * @property {"critical" | "warning" | "info"} severity
 * @property {string} summary
 * @property {?string} note
 * @property {string[]} suspects
 * @property {string[]} cause
 * @property {string[]} cleared
 * @property {string[]} contradictions
 * @property {Record<string, Reading | Record<string, Reading>>} values
 * @property {{part: string, rules: string[], observations: string[]}[]} reasons
 * @property {{time: string, signal: string, topic: ?string}[]} evidence
 * @property {{unit: ?string, key: ?string, name: string}[]} [members]
 *
 * @typedef {object} Alarm
 * @property {string} id
 * @property {"unacknowledged" | "returned" | "acknowledged" | "shelved" | "grouped" | "normal"} state
 * @property {number} count
 * @property {?string} returned
 * @property {?string} reason
 * @property {?{time: string, by: ?string}} acknowledged
 * @property {?{until: string, by: ?string, reason: string}} shelved
 * @property {?string} group
 * @property {boolean} chattering
 * @property {boolean} flood
 * @property {Alert} alert
 *
 * @typedef {object} Entry
 * @property {number} number
 * @property {string} time
 * @property {string} change
 * @property {string} alarm
 * @property {Alert["severity"]} severity
 * @property {string} summary
 * @property {?string} by
 * @property {?string} comment
 *
 * @typedef {{total: number, alarms: Alarm[]}} Alarms
 */

const PATIENCE_MS = 4000;
const PATIENCE_TO_POST_MS = 70000;

/** The daemon answered, and said no. */
export class Refusal extends Error {}

/**
 * @template T
 * @param {string} path
 * @param {RequestInit} request
 * @returns {Promise<T>}
 */
async function call(path, request) {
  // The page's address may hold a password, which `fetch` refuses.
  const response = await fetch(new URL(path, location.origin + location.pathname), request);
  const body = await response.json();
  if (!response.ok) throw new Refusal(body.error);
  return body;
}

/**
 * Leaves out those that are empty, but for a key, which can be.
 * @param {Record<string, ?string | undefined>} parameters
 * @returns {string}
 */
export function encode(parameters) {
  const encoded = new URLSearchParams();
  for (const [name, value] of Object.entries(parameters)) {
    if (value || (value === "" && name === "key")) encoded.set(name, value);
  }
  return encoded.toString();
}

/**
 * @template T
 * @param {string} route
 * @param {Record<string, ?string | undefined>} [parameters]
 * @returns {Promise<T>}
 */
export function get(route, parameters = {}) {
  return call(`api/${route}?${encode(parameters)}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
}

/**
 * An action, in the name of the operator.
 * @param {string} route
 * @param {object} [fields]
 * @returns {Promise<unknown>}
 */
export function act(route, fields = {}) {
  return call(`api/${route}`, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ by: localStorage.getItem("operator"), ...fields }),
    signal: AbortSignal.timeout(PATIENCE_TO_POST_MS),
  });
}

/**
 * @param {string} goal
 * @returns {Promise<{answers: Record<string, unknown>[], complete: boolean}>}
 */
export function ask(goal) {
  return call("query?limit=200", {
    method: "POST",
    body: goal,
    signal: AbortSignal.timeout(PATIENCE_TO_POST_MS),
  });
}
