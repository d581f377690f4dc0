// Where the memory went: over time, at the peak and the end, and to the contexts that keep it.

/** @typedef {[number, number][]} Curve Nanoseconds and bytes. */
/** @typedef {{live: Curve[], resident: Curve[], layers: [string, Curve][]}} Timeline */
/**
 * @typedef {{time_ns: number, resident_bytes: number, parts: {kind: string, label: string, bytes: number}[],
 *   untouched_bytes: number, pinners: {context: string, bytes: number}[], recoverable_bytes: ?number}} Gap
 */
/** @typedef {{context: string, rate: string, live_bytes: number, trend: number[]}} Grower */
/** @typedef {{context: string, bytes: number, blocks: number}} Holder */

const LAYER_COLOURS = ["#3b7dd8", "#e8913a", "#3aa675", "#b569c9", "#d9b23a", "#d8626b", "#45b3c4"];

/** @param {string} colour @param {Child[]} words @returns {HTMLElement} */
function swatch(colour, words) {
  return html("span", { class: "swatch" }, [html("i", { style: `background: ${colour}` }), ...words]);
}

/** The value of the last point that is not after `time`. @param {Curve} curve @param {number} time @returns {number} */
function levelAt(curve, time) {
  return curve.findLast((point) => point[0] <= time)?.[1] ?? 0;
}

/** @param {Timeline} timeline @returns {HTMLElement} */
function timelineSection({ live, resident, layers }) {
  const points = [...live, ...resident].flat();
  const end = highest(points, (point) => point[0]) || 1;
  const { box } = chart("Memory over time", 280, (area) => {
    const { y, grid } = verticalAxis(area, highest(points, (point) => point[1]), true);
    const x = (/** @type {number} */ time) => area.left + (time / end) * (area.right - area.left);
    const path = (/** @type {Curve} */ curve) => curve.map(([time, bytes]) => `${x(time)},${y(bytes)}`).join(" ");
    /** @type {Curve} */
    let floor = layers[0]?.[1].map(([time]) => [time, 0]) ?? [];
    const bands = layers.map(([, curve], index) => {
      const below = floor.toReversed();
      floor = curve.map(([time, bytes], step) => [time, bytes + floor[step][1]]);
      return svg("polygon", { points: path([...floor, ...below]), fill: LAYER_COLOURS[index], class: "layer" });
    });
    const lines = (/** @type {Curve[]} */ curves, /** @type {string} */ kind) =>
      curves.map((curve) => svg("polyline", { points: path(curve), class: `curve ${kind}` }));
    const steps = Math.max(live.length, resident.length) > 1 ? 0 : 100;
    const readings = Array.from({ length: steps }, (_, step) => {
      const time = (end * (step + 0.5)) / steps;
      const curves = [...resident.map((curve) => ["Resident", curve]), ...live.map((curve) => ["Live", curve]), ...layers];
      const tip = [format.time(time), ...curves.map(([name, curve]) => `${format.bytes(levelAt(curve, time))} · ${name}`)];
      const [width, height] = [(area.right - area.left) / steps, area.bottom - area.top];
      return svg("rect", { x: x(time) - width / 2, y: area.top, width, height, class: "reading", tip: tip.join("\n") });
    });
    const times = ticks(end, false).filter((time) => time <= end);
    const axis = times.map((time) => caption(x(time), area.bottom + 17, format.time(time)));
    return [grid, ...bands, ...lines(live, "live"), ...lines(resident, "resident"), ...readings, ...axis];
  });
  const legend = html("div", { class: "legend" }, [
    resident.length > 0 && swatch("var(--ink)", ["resident (RSS)"]),
    live.length > 0 && swatch("var(--faint)", ["all live bytes"]),
    ...layers.map(([name], index) => swatch(LAYER_COLOURS[index], [html("code", { tip: name }, [name])])),
  ]);
  const hint = live.length ? "Live bytes are requested and not yet freed." : "Bursts do not see the live heap.";
  const runs = Math.max(live.length, resident.length) > 1 ? " Each run has its lines." : "";
  return section("timeline", "Memory over time", hint + runs, [], [box, legend]);
}

/** A table whose first column is a context. @param {string[]} titles @param {Child[][]} rows @returns {HTMLElement} */
function contextTable(titles, rows) {
  const row = (/** @type {Child[]} */ [name, ...cells]) =>
    html("tr", {}, [html("code", { tip: name }, [name]), ...cells].map((cell) => html("td", {}, [cell])));
  const head = html("thead", {}, [html("tr", {}, titles.map((title) => html("th", {}, [title])))]);
  return html("table", { class: "named" }, [head, html("tbody", {}, rows.map(row))]);
}

/** @param {{at_peak: ?Gap, at_end: ?Gap}} gaps @returns {HTMLElement} */
function gapSection({ at_peak, at_end }) {
  const widest = highest([at_peak, at_end], (gap) => gap?.resident_bytes ?? 1);
  const side = (/** @type {string} */ title, /** @type {?Gap} */ gap) => {
    if (!gap) return null;
    const slices = gap.parts.map(({ kind, label, bytes }) => {
      const style = `width: ${(bytes / widest) * 100}%; background: var(--${kind})`;
      return html("i", { style, tip: `${format.bytes(bytes)} ${label}` });
    });
    const keys = gap.parts.map(({ kind, label, bytes }) =>
      swatch(`var(--${kind})`, [html("b", {}, [format.bytes(bytes)]), label]));
    const notable = (/** @type {?number} */ bytes) => bytes >= gap.resident_bytes / 50;
    const pinners = gap.pinners.filter(({ bytes }) => bytes >= gap.resident_bytes / 500);
    return html("div", {}, [
      html("h3", {}, [`${title}, ${format.time(gap.time_ns)} in: ${format.bytes(gap.resident_bytes)}`]),
      html("div", { class: "slices" }, slices),
      html("div", { class: "legend" }, keys),
      html("p", { class: "status" }, [
        notable(gap.recoverable_bytes) && `The config should save about ${format.bytes(gap.recoverable_bytes)}. `,
        notable(gap.untouched_bytes) && `Another ${format.bytes(gap.untouched_bytes)} are live but not resident.`,
      ]),
      pinners.length > 0 &&
        contextTable(["Survivors from", "Pin"], pinners.map(({ context, bytes }) => [context, format.bytes(bytes)])),
    ]);
  };
  const hint = "Of the largest process. A page with one live block cannot go back: its free part is pinned.";
  return section("resident", "What resident memory holds", hint, [], [
    html("div", { class: "pair" }, [side("Near the peak", at_peak), side("Near the end", at_end)]),
  ]);
}

/** @param {Grower[]} growing @param {Holder[]} holders @returns {HTMLElement} */
function retentionSection(growing, holders) {
  const trendLine = (/** @type {number[]} */ trend) => {
    const most = highest(trend, (bytes) => bytes) || 1;
    const points = trend.map((bytes, step) => `${(step / trend.length) * 80},${15 - (bytes / most) * 14}`).join(" ");
    return svg("svg", { width: 80, height: 16 }, [svg("polyline", { points, class: "trend" })]);
  };
  const grower = (/** @type {Grower} */ it) => [it.context, it.rate, format.bytes(it.live_bytes), trendLine(it.trend)];
  const holder = (/** @type {Holder} */ it) => [it.context, format.bytes(it.bytes), format.count(it.blocks)];
  const hint = "A context grows if its lowest level rises through the whole run. Being alive at the end is no leak.";
  return section("growth", "Growing, and alive at the end", hint, [], [
    html("div", { class: "pair" }, [
      html("div", {}, [growing.length
        ? contextTable(["Growing", "Rate", "Reached", ""], growing.map(grower))
        : html("p", {}, ["No context keeps growing."])]),
      html("div", {}, [holders.length
        ? contextTable(["Alive at the end, not growing", "Bytes", "Blocks"], holders.map(holder))
        : html("p", {}, ["Nothing else is alive at the end."])]),
    ]),
  ]);
}
