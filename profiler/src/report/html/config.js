// The config with its reasons, and what rounding costs under each allocator's classes.

/**
 * @typedef {{yaml: string, chosen: number[], classes: number[],
 *   pools: {size: number, sites: number, keep_empty: number, why: string}[],
 *   context_pools: {size: number, count: number, why: string}[], why: string,
 *   growth: {percent: number, sites: number, why: string}[]}} Config
 */
/** @typedef {{allocator: string, bytes_at_peak: number, share_at_peak: number, bytes: number, share: number}} Waste */

/** @param {Waste[]} predictions @returns {HTMLElement} */
function wasteSection(predictions) {
  const bars = (/** @type {"bytes" | "bytes_at_peak"} */ amount, /** @type {"share" | "share_at_peak"} */ part) =>
    barChart(predictions.map((waste) => ({
      name: waste.allocator,
      value: waste[amount],
      label: `${format.bytes(waste[amount])} · ${format.percent(waste[part])}`,
      ours: waste.allocator.startsWith("heapfit"),
      tip: `${format.count(waste[amount])} bytes more than were requested`,
    })));
  const hint = "Predicted for blocks up to 32 KiB: rounding and headers, not half-empty slabs.";
  return section("waste", "Bytes lost to size classes", hint, [], [
    html("div", { class: "pair" }, [
      html("div", {}, [html("h3", {}, ["At the heap's peak"]), bars("bytes_at_peak", "share_at_peak")]),
      html("div", {}, [html("h3", {}, ["Over all allocations"]), bars("bytes", "share")]),
    ]),
  ]);
}

/** @param {Config} config @returns {HTMLElement} */
function configSection(config) {
  const row = (/** @type {string} */ tag, /** @type {string[]} */ cells) =>
    html("tr", {}, cells.map((cell) => html(tag, {}, [cell])));
  const rows = [
    ...config.pools.map(({ size, sites, keep_empty, why }) =>
      row("td", [format.size(size), sites ? String(sites) : "any", format.count(keep_empty), why])),
    ...config.context_pools.map(({ size, count, why }) => row("td", [format.size(size), `${count} contexts`, "", why])),
    ...config.growth.map(({ percent, sites, why }) => row("td", [`grow by ${percent}%`, String(sites), "", why])),
  ];
  const head = html("thead", {}, [row("th", ["Pool", "Sites", "Slabs kept", "Reason"])]);
  const pools = rows.length
    ? html("table", { class: "pools" }, [head, html("tbody", {}, rows)])
    : html("p", {}, ["This config has no pools."]);
  const href = URL.createObjectURL(new Blob([config.yaml], { type: "application/yaml" }));
  const save = html("a", { class: "button", href, download: "heapfit.yaml" }, ["Save as YAML"]);
  return section("config", "Config", "Run on it with heapfit run --config heapfit.yaml -- CMD.", [save], [
    ...(config.why ? [html("p", {}, [config.why])] : []),
    html("div", { class: "pair wide-first" }, [
      html("div", { class: "scroll" }, [pools]),
      html("pre", { class: "scroll" }, [config.yaml]),
    ]),
  ]);
}
