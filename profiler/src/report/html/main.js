// Lays the sections out.

/**
 * @typedef {{allocations: number, frees: number, bytes: number, peak_bytes: number, duration_ns: number,
 *   estimated: boolean, caveats: {serious: boolean, text: string}[], findings: {topic: string, text: string}[],
 *   waste: Waste[], band_names: string[], sizes: Size[], timelines: {time_ns: number, live_bytes: number}[][],
 *   sites: Site[], stacks: Stacks}} Heap
 */

/** @param {Heap} heap @returns {HTMLElement} */
function findingSection(heap) {
  const about = heap.estimated ? "≈ " : "";
  const totals = [
    ["allocations", about + format.count(heap.allocations)],
    ["frees", about + format.count(heap.frees)],
    ["allocated", about + format.bytes(heap.bytes)],
    ["live at the peak", about + format.bytes(heap.peak_bytes)],
    ["recorded", format.time(heap.duration_ns)],
    ["sites", format.count(heap.sites.length)],
  ].map(([name, figure]) => html("div", {}, [html("b", {}, [figure]), name]));
  const findings = heap.findings.flatMap(({ topic, text }) => [html("dt", {}, [topic]), html("dd", {}, [text])]);
  const texts = (/** @type {boolean} */ serious) =>
    heap.caveats.filter((caveat) => caveat.serious === serious).map((caveat) => caveat.text);
  return section("findings", "Findings", "", [], [
    ...texts(true).map((text) => html("p", { class: "caveat" }, [text])),
    html("div", { class: "pair wide-first" }, [html("dl", {}, findings), html("div", { class: "totals" }, totals)]),
    html("p", { class: "hint status" }, [texts(false).join(" ")]),
  ]);
}

/** @param {{title: string, heap: ?Heap, config: ?Config, results: ?Results}} data */
function show({ title, heap, config, results }) {
  const busy = heap !== null && heap.sizes.length > 0;
  const main = html("main", {}, [
    results && resultSection(results),
    heap && findingSection(heap),
    busy && sizeSection(heap.sizes, config),
    busy && html("div", { class: "pair" }, [heatSection(heap.sizes, heap.band_names), timelineSection(heap.timelines)]),
    busy && flameSection(heap.stacks),
    busy && siteSection(heap.sites, heap.band_names),
    busy && wasteSection(config ? heap.waste : heap.waste.slice(0, -1)),
    config && configSection(config),
  ]);
  const links = [...main.querySelectorAll("section")].map(({ id }) => html("a", { href: `#${id}` }, [id]));
  const bar = html("nav", {}, [html("b", {}, ["heapfit"]), html("h1", {}, [title]), ...links]);
  document.title = `${title} · heapfit`;
  document.body.append(bar, main, tooltip());
  // The charts draw themselves now that their widths are known.
  dispatchEvent(new Event("resize"));
}

show(JSON.parse(document.getElementById("data").textContent));
