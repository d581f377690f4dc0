// The measured results of a trial.

/** @typedef {{value: number, within_noise: boolean}} Ratio */
/** @typedef {{value: number, interval: ?number[], ratio?: Ratio}} Figure */
/**
 * @typedef {{name: string, kind: string, output: string, samples: object[], seconds: ?number,
 *   seconds_interval: ?number[], time_ratio: ?Ratio, peak_rss: ?number, peak_rss_interval: ?number[],
 *   rss_ratio: ?Ratio, mean_rss: ?number, mean_rss_interval: ?number[], mean_rss_ratio: ?Ratio,
 *   settled_rss: ?number, settled_rss_interval: ?number[], settled_rss_ratio: ?Ratio, cpu_seconds: ?number,
 *   cpu_seconds_interval: ?number[], cpu_ratio: ?Ratio, fragmentation: ?number, metrics: Record<string, Figure>,
 *   rss_timeline: number[][], dropped: boolean}} Standing
 */
/** @typedef {{command: string, allocators: Standing[], verdict: string[], deploy: string[], notes: string[]}} Results */

/** @param {Standing} standing @returns {string} */
function standingName({ name, kind, output, dropped }) {
  const marks = [kind === "runtime" && "(untuned)", output === "changed" && "(output changed)", dropped && "*"];
  return [name, ...marks].filter(Boolean).join(" ");
}

/** @param {Standing[]} standings @returns {HTMLElement} */
function memoryChart(standings) {
  const points = standings.flatMap((standing) => standing.rss_timeline);
  const end = highest(points, ([seconds]) => seconds * 1e9) || 1;
  const fixed = { system: "var(--ink)", tuned: "var(--accent)" };
  const colours = standings.map(({ kind }, index) => fixed[kind] ?? `hsl(${(25 + index * 137.5) % 360} 60% 50%)`);
  const { box } = chart("Resident memory over time", 280, (area) => {
    const { y, grid } = verticalAxis(area, highest(points, ([, bytes]) => bytes), true);
    const x = (/** @type {number} */ time) => area.left + (time / end) * (area.right - area.left);
    const curves = standings.map((standing, index) => {
      const path = standing.rss_timeline.map(([seconds, bytes]) => `${x(seconds * 1e9)},${y(bytes)}`).join(" ");
      const style = `stroke: ${colours[index]}; stroke-width: ${standing.kind in fixed ? 3 : 1.5}`;
      return svg("polyline", { points: path, class: "curve", style, tip: standingName(standing) });
    });
    const times = ticks(end, false).filter((time) => time <= end);
    return [grid, ...curves, ...times.map((time) => caption(x(time), area.bottom + 17, format.time(time)))];
  });
  const key = standings.map((standing, index) =>
    html("span", {}, [html("i", { style: `background: ${colours[index]}` }), standingName(standing)]));
  return html("div", {}, [html("h3", {}, ["RSS over time, in the last run"]), box, html("p", { class: "lines" }, key)]);
}

/** @param {Results} results @returns {HTMLElement} */
function resultSection(results) {
  const baseline = results.allocators[0];
  const isServer = baseline.settled_rss !== null;
  const measured = results.allocators.filter((standing) => standing.seconds !== null);
  measured.sort((a, b) => (isServer ? a.settled_rss - b.settled_rss : a.seconds - b.seconds));
  const seconds = (/** @type {number} */ value) => format.time(value * 1e9);

  /**
   * @param {string} title @param {(standing: Standing) => ?Figure} figure @param {(value: number) => string} show
   * @returns {HTMLElement}
   */
  function panel(title, figure, show) {
    const bars = measured.filter(figure).map((standing) => {
      const { value, interval, ratio } = figure(standing);
      const against = !ratio || standing === baseline ? "" : ` · ${ratio.within_noise ? "~" : ""}${ratio.value.toFixed(2)}×`;
      const details = [
        interval && `95% interval: ${interval.map(show).join(" to ")}`,
        `CPU: ${seconds(standing.cpu_seconds)}`,
        standing.fragmentation !== null && `Fragmentation: ${format.percent(standing.fragmentation)}`,
      ];
      const [name, ours] = [standingName(standing), ["runtime", "tuned"].includes(standing.kind)];
      return { name, value, interval, label: show(value) + against, ours, tip: details.filter(Boolean).join("\n") };
    });
    return html("div", {}, [html("h3", {}, [title]), barChart(bars)]);
  }

  /** @param {string} key @param {string} ratioKey @returns {(standing: Standing) => Figure} */
  const field = (key, ratioKey) => (standing) => ({
    value: standing[key],
    interval: standing[`${key}_interval`],
    ratio: standing[ratioKey],
  });
  const number = (/** @type {number} */ value) => value.toLocaleString("en-US", { maximumSignificantDigits: 4 });
  const hint =
    `${baseline.samples.length} interleaved runs, with 95% intervals. Ratios are to ${baseline.name}, and ~ is within noise.` +
    (measured.some((standing) => standing.dropped) ? " * fell behind another peer, and had fewer runs." : "");
  return section("results", "Measured results", hint, [html("code", { class: "command" }, [results.command])], [
    html("ul", { class: "verdict" }, results.verdict.map((line) => html("li", {}, [line]))),
    results.deploy.length > 0 && html("pre", { class: "deploy" }, [results.deploy.join("\n")]),
    ...results.notes.map((note) => html("p", { class: "caveat" }, [note])),
    memoryChart(measured),
    html("div", { class: "pair" }, [
      isServer && panel("Settled RSS", field("settled_rss", "settled_rss_ratio"), format.bytes),
      isServer && panel("Server CPU", field("cpu_seconds", "cpu_ratio"), seconds),
      panel(isServer ? "Load time" : "Time", field("seconds", "time_ratio"), seconds),
      panel("Peak RSS", field("peak_rss", "rss_ratio"), format.bytes),
      panel("Mean RSS", field("mean_rss", "mean_rss_ratio"), format.bytes),
      ...Object.keys(baseline.metrics).map((name) => panel(name, (standing) => standing.metrics[name], number)),
    ]),
  ]);
}
