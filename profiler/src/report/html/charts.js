// Axes and bars.

/** @typedef {{left: number, right: number, top: number, bottom: number}} Area */
/** @typedef {{name: string, value: number, interval?: ?number[], label: string, ours: boolean, tip: string}} Bar */

/**
 * A drawing that follows its box's width.
 * @param {string} label @param {number} height @param {(area: Area) => Child[]} draw
 * @returns {{box: HTMLElement, redraw: () => void}}
 */
function chart(label, height, draw) {
  const box = html("div", { class: "chart", style: `height: ${height}px` });
  const redraw = () => {
    const width = box.clientWidth;
    const area = { left: 62, right: width - 18, top: 18, bottom: height - 24 };
    box.replaceChildren(svg("svg", { width, height, role: "img", "aria-label": label }, draw(area)));
  };
  addEventListener("resize", redraw);
  return { box, redraw };
}

/** @param {number} x @param {number} y @param {string} text @param {string} classes @returns {SVGElement} */
function caption(x, y, text, classes = "middle") {
  return svg("text", { x, y, class: classes }, [text]);
}

/**
 * At most five round steps from zero that reach `most`.
 * @param {number} most @param {boolean} binary Whether steps are powers of two. @returns {number[]}
 */
function ticks(most, binary) {
  const rough = Math.max(most / 5, 1);
  const decimal = [1, 2, 5, 10].map((digit) => digit * 10 ** Math.floor(Math.log10(rough)));
  const step = binary ? 2 ** Math.ceil(Math.log2(rough)) : decimal.find((candidate) => candidate >= rough) ?? rough;
  return Array.from({ length: Math.ceil(Math.max(most, 1) / step) + 1 }, (_, index) => index * step);
}

/**
 * @param {Area} area @param {number} most @param {boolean} inBytes
 * @returns {{y: (value: number) => number, grid: SVGElement}}
 */
function verticalAxis(area, most, inBytes) {
  const marks = ticks(most, inBytes);
  const y = (/** @type {number} */ value) => area.bottom - (value / marks.at(-1)) * (area.bottom - area.top);
  const lines = marks.flatMap((mark) => [
    svg("line", { x1: area.left, x2: area.right, y1: y(mark), y2: y(mark), class: "grid" }),
    caption(area.left - 8, y(mark) + 4, (inBytes ? format.bytes : format.short)(mark), "end"),
  ]);
  return { y, grid: svg("g", {}, lines) };
}

/** Horizontal bars from zero, with whiskers for intervals. @param {Bar[]} bars @returns {HTMLElement} */
function barChart(bars) {
  const longest = highest(bars, (bar) => Math.min(bar.interval?.[1] ?? bar.value, bar.value * 1.5)) || 1;
  const part = (/** @type {number} */ value) => Math.min(100, (value / longest) * 100);
  const whisker = (/** @type {number[]} */ [low, high]) =>
    html("b", { style: `left: ${part(low)}%; width: ${part(high) - part(low)}%` });
  const row = (/** @type {Bar} */ bar) =>
    html("div", { class: bar.ours ? "bar ours" : "bar", tip: bar.tip }, [
      html("span", { class: "name" }, [bar.name]),
      html("span", { class: "track" }, [
        html("i", { style: `width: ${part(bar.value)}%` }),
        bar.interval && whisker(bar.interval),
      ]),
      html("span", { class: "figure" }, [bar.label]),
    ]);
  return html("div", { class: "bars" }, bars.map(row));
}
