// The size histogram with the classes over it, and the heat map of size by lifetime.

/** @typedef {{size: number, count: number, bytes: number, peak: number, end: number, bands: number[]}} Size */

/** @param {Size[]} sizes Ascending. @param {?Config} config @param {[Weight, string][]} weights
 * @returns {HTMLElement} */
function sizeSection(sizes, config, weights) {
  /** @type {Weight} */
  let weight = "count";
  const { box, redraw } = chart("Allocations by size", 250, (area) => drawSizes(area, sizes, config, weight));
  const key = (/** @type {string} */ kind, /** @type {string} */ label) =>
    html("span", { class: `key ${kind}` }, [label]);
  const controls = [
    config && key("chosen", "chosen class"),
    config && key("default", "default class"),
    toggle(weights, (choice) => {
      weight = choice;
      redraw();
    }),
  ];
  return section("sizes", "Sizes", "Each request is rounded up to the next class on its right.", controls, [box]);
}

/** @param {Area} area @param {Size[]} sizes @param {?Config} config @param {Weight} weight @returns {Child[]} */
function drawSizes(area, sizes, config, weight) {
  const whole = sizes.reduce((sum, row) => sum + row[weight], 0) || 1;
  const visible = sizes.filter((row) => row[weight] >= whole / 10000);
  const least = Math.min(Math.floor(Math.log2(visible[0]?.size || 1)), 3);
  const largest = Math.max(highest(visible, (row) => row.size), highest(config?.chosen ?? [], (size) => size), 256);
  const most = Math.ceil(Math.log2(largest * 1.1));
  const x = (/** @type {number} */ size) =>
    area.left + 4 + ((Math.max(Math.log2(size), least) - least) / (most - least)) * (area.right - area.left - 4);

  // Sizes that fall on the same few pixels share a bar.
  /** @type {Map<number, {first: number, last: number, main: Size, value: number}>} */
  const columns = new Map();
  for (const row of sizes.filter((row) => row[weight] && row.size <= 2 ** most)) {
    const place = Math.round(x(row.size) / 4);
    const column = columns.get(place) ?? { first: row.size, last: 0, main: row, value: 0 };
    if (row[weight] > column.main[weight]) column.main = row;
    columns.set(place, { ...column, last: row.size, value: column.value + row[weight] });
  }
  const ranked = [...columns.values()].sort((a, b) => b.value - a.value);
  const { y, grid } = verticalAxis(area, ranked[0]?.value ?? 0, weight !== "count");

  const bars = ranked.map(({ first, last, main, value }) => {
    const range = first === last ? format.size(first) : `${format.size(first)} to ${format.size(last)}`;
    const fit = config?.classes.find((size) => size >= main.size);
    const rounding = fit ? `\n${format.size(main.size)} goes in the class of ${format.size(fit)}` : "";
    const tip = `${range}: ${weighed(weight, value)} (${format.percent(value / whole)})${rounding}`;
    const height = Math.max(area.bottom - y(value), 1.5);
    return svg("rect", { x: x(main.size) - 4, y: area.bottom - height, width: 4, height, class: "stem", tip });
  });
  const labelled = [];
  for (const column of ranked.slice(0, 8)) {
    const clear = (/** @type {typeof column} */ other) =>
      Math.abs(x(other.main.size) - x(column.main.size)) > 44 || Math.abs(y(other.value) - y(column.value)) > 14;
    if (labelled.every(clear) && column.value > whole / 100) labelled.push(column);
  }
  const labels = labelled.map(({ main, value }) =>
    caption(x(main.size) - 2, y(value) - 5, format.size(main.size), "middle strong"));
  const rules = (config?.classes ?? []).filter((size) => size <= 2 ** most).map((size) => {
    const chosen = config.chosen.includes(size);
    const [at, top] = [x(size) + 0.5, chosen ? area.top : area.bottom - 8];
    const kind = chosen ? "class chosen" : "class default";
    return svg("line", { x1: at, x2: at, y1: top, y2: area.bottom + 4, class: kind, tip: `Class of ${size} B` });
  });
  const step = Math.ceil(((most - least) * 64) / (area.right - area.left));
  const powers = Array.from({ length: most - least }, (_, index) => least + index)
    .filter((power) => power % step === 0);
  const axis = powers.map((power) => caption(x(2 ** power), area.bottom + 18, format.bytes(2 ** power)));
  return [!wholes && grid, ...rules, ...bars, ...labels, ...axis];
}

/** @param {Size[]} sizes Ascending. @param {string[]} bandNames @returns {HTMLElement} */
function heatSection(sizes, bandNames) {
  const power = (/** @type {Size} */ row) => Math.min(Math.max(Math.ceil(Math.log2(row.size)), 3), 40);
  const [least, most] = [power(sizes[0]), power(sizes.at(-1))];
  const columns = Array.from({ length: most - least + 1 }, () => bandNames.map(() => 0));
  for (const row of sizes) row.bands.forEach((blocks, band) => (columns[power(row) - least][band] += blocks));
  const hottest = highest(columns.flat(), (blocks) => blocks);

  const { box } = chart("Blocks by size and lifetime", 250, (area) => {
    const [left, top] = [area.left + 8, 4];
    const [width, height] = [(area.right - left) / columns.length, (area.bottom - top) / bandNames.length];
    const y = (/** @type {number} */ band) => area.bottom - (band + 1) * height;
    const cells = columns.flatMap((column, index) =>
      column.map((blocks, band) => {
        const place = { x: left + index * width, y: y(band), width: width - 2, height: height - 2, rx: 2 };
        if (!blocks) return svg("rect", { ...place, class: "cell empty" });
        const size = 2 ** (least + index);
        const range = `${format.bytes(size === 8 ? 0 : size / 2)} to ${format.bytes(size)}`;
        const tip = `${amount("count", blocks)} blocks of ${range}\nLifetime: ${bandNames[band]}`;
        const opacity = 0.1 + 0.9 * Math.cbrt(blocks / hottest);
        return svg("rect", { ...place, class: band + 1 < bandNames.length ? "cell" : "cell censored", opacity, tip });
      }));
    const step = Math.ceil(56 / width);
    const across = columns.map((_, index) => index % step === 0 &&
      caption(left + (index + 0.5) * width, area.bottom + 17, format.bytes(2 ** (least + index))));
    const up = bandNames.map((name, band) => caption(left - 8, y(band) + height / 2 + 3, name, "end"));
    return [...cells, ...across, ...up];
  });
  const hint = "Deeper is more. The top row outlived the watching.";
  return section("lifetimes", "Lifetime by size", hint, [], [box]);
}
