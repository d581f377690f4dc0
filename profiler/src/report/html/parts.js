// Elements, controls and number formats that every section uses.

/** @typedef {"count" | "bytes" | "peak" | "end"} Weight */
/** @typedef {Node | string | null | false} Child */
/** @typedef {Record<string, string | number | boolean | ((event: Event) => void)>} Attributes */

/** @type {[Weight, string][]} */
const WEIGHTS = [["count", "Allocations"], ["bytes", "Bytes"], ["peak", "At the peak"], ["end", "Still alive"]];

/** Set where a profile tells no totals, so that amounts are shown as shares of these. @type {?Record<Weight, number>} */
let wholes = null;

/**
 * Strings among the children become text nodes, so no name is ever read as markup. `tip` is shown under the pointer.
 * @template {Element} E
 * @param {E} node @param {Attributes} attributes @param {Child[]} children @returns {E}
 */
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name === "tip" ? "data-tip" : name, String(value));
  }
  for (const child of children) if (child) node.append(child);
  return node;
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children @returns {HTMLElement} */
function html(tag, attributes = {}, children = []) {
  return fill(document.createElement(tag), attributes, children);
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children @returns {SVGElement} */
function svg(tag, attributes = {}, children = []) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * @param {string} id @param {string} title @param {string} hint @param {Child[]} controls @param {Child[]} body
 * @returns {HTMLElement}
 */
function section(id, title, hint, controls, body) {
  const heading = html("div", {}, [html("h2", {}, [title]), hint && html("p", { class: "hint" }, [hint])]);
  const header = html("header", {}, [heading, html("div", { class: "controls" }, controls)]);
  return html("section", { id }, [header, ...body]);
}

/**
 * A row of buttons, of which the first starts pressed.
 * @template {string} T
 * @param {[T, string][]} options @param {(value: T) => void} choose @returns {HTMLElement}
 */
function toggle(options, choose) {
  const buttons = options.map(([value, label], index) => {
    const click = () => {
      buttons.forEach((button, other) => button.setAttribute("aria-pressed", String(other === index)));
      choose(value);
    };
    return html("button", { value, "aria-pressed": index === 0, click }, [label]);
  });
  return html("div", { class: "toggle", role: "group" }, buttons);
}

/** @param {string} label @param {(text: string) => void} search Gets lower-case text. @returns {HTMLElement} */
function searchBox(label, search) {
  const input = () => search(box.value.trim().toLowerCase());
  const box = html("input", { type: "search", placeholder: label, "aria-label": label, input });
  return box;
}

/** Shows the tip of whatever is under the pointer. @returns {HTMLElement} */
function tooltip() {
  const box = html("div", { id: "tip", hidden: true });
  document.addEventListener("pointermove", (event) => {
    const text = event.target.closest?.("[data-tip]")?.getAttribute("data-tip");
    box.hidden = !text;
    if (!text) return;
    box.textContent = text;
    const below = event.clientY + 18;
    box.style.left = `${Math.max(0, Math.min(event.clientX + 12, innerWidth - box.offsetWidth - 24))}px`;
    box.style.top = `${below + box.offsetHeight < innerHeight ? below : event.clientY - box.offsetHeight - 8}px`;
  });
  return box;
}

/** @param {number} value @param {number} step @param {string[]} units @returns {string} */
function scaled(value, step, units) {
  let unit = 0;
  for (; value >= step && unit + 1 < units.length; unit++) value /= step;
  return Number(value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0)) + units[unit];
}

/** @type {Record<string, (value: number) => string>} */
const format = {
  count: (value) => Math.round(value).toLocaleString("en-US"),
  short: (value) => scaled(value, 1000, ["", "k", "M", "G", "T"]),
  bytes: (value) => scaled(value, 1024, [" B", " KiB", " MiB", " GiB", " TiB"]),
  size: (value) => (value < 100000 ? `${format.count(value)} B` : format.bytes(value)),
  time: (value) => (value ? scaled(value, 1000, [" ns", " µs", " ms", " s"]) : "0"),
  percent: (value) => `${(value * 100).toFixed(value > 0 && value < 0.0995 ? 1 : 0)}%`,
};

/** @param {Weight} weight @param {number} value @returns {string} */
function amount(weight, value) {
  if (wholes) return format.percent(value / wholes[weight]);
  return weight === "count" ? format.count(value) : format.bytes(value);
}

/** The same with its unit. @param {Weight} weight @param {number} value @returns {string} */
function weighed(weight, value) {
  return amount(weight, value) + (weight === "count" ? ` ${wholes ? "of " : ""}allocations` : "");
}

/** @template T @param {T[]} items @param {(item: T) => number} figure @returns {number} */
function highest(items, figure) {
  return items.reduce((most, item) => Math.max(most, figure(item)), 0);
}
