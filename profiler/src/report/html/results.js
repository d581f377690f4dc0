// The measured results of a trial.

/** @typedef {{value: number, within_noise: boolean}} Ratio */
/**
 * @typedef {{name: string, kind: string, output: string, samples: object[], seconds: ?number,
 *   seconds_interval: ?number[], time_ratio: ?Ratio, peak_rss: ?number, peak_rss_interval: ?number[],
 *   rss_ratio: ?Ratio, mean_rss: ?number, mean_rss_interval: ?number[], mean_rss_ratio: ?Ratio,
 *   cpu_seconds: ?number, fragmentation: ?number}} Standing
 */
/** @typedef {{command: string, allocators: Standing[], verdict: string[], notes: string[]}} Results */

/** @param {Results} results @returns {HTMLElement} */
function resultSection(results) {
  const measured = results.allocators.filter((standing) => standing.seconds !== null);
  measured.sort((a, b) => a.seconds - b.seconds);
  const seconds = (/** @type {number} */ value) => format.time(value * 1e9);

  /**
   * @param {string} title @param {"seconds" | "peak_rss" | "mean_rss"} key
   * @param {"time_ratio" | "rss_ratio" | "mean_rss_ratio"} ratioKey
   * @param {(value: number) => string} show @returns {HTMLElement}
   */
  function panel(title, key, ratioKey, show) {
    const bars = measured.map((standing) => {
      const [value, interval, ratio] = [standing[key], standing[`${key}_interval`], standing[ratioKey]];
      const times = `${ratio.within_noise ? "~" : ""}${ratio.value.toFixed(2)}×`;
      const against = standing.kind === "system" ? "" : ` · ${times}`;
      const details = [
        interval && `95% interval: ${interval.map(show).join(" to ")}`,
        `CPU: ${seconds(standing.cpu_seconds)}`,
        standing.fragmentation !== null && `Fragmentation: ${format.percent(standing.fragmentation)}`,
      ];
      const name = standing.name + (standing.output === "changed" ? " (output changed)" : "");
      const ours = ["runtime", "tuned"].includes(standing.kind);
      return { name, value, interval, label: show(value) + against, ours, tip: details.filter(Boolean).join("\n") };
    });
    return html("div", {}, [html("h3", {}, [title]), barChart(bars)]);
  }

  const runs = results.allocators[0].samples.length;
  const hint = `${runs} interleaved runs, with 95% intervals. Ratios are to glibc, and ~ is within noise.`;
  return section("results", "Measured results", hint, [html("code", { class: "command" }, [results.command])], [
    html("div", { class: "pair" }, [
      panel("Time", "seconds", "time_ratio", seconds),
      panel("Peak RSS", "peak_rss", "rss_ratio", format.bytes),
      panel("Mean RSS", "mean_rss", "mean_rss_ratio", format.bytes),
    ]),
    html("ul", { class: "verdict" }, results.verdict.map((line) => html("li", {}, [line]))),
    ...results.notes.map((note) => html("p", { class: "caveat" }, [note])),
  ]);
}
