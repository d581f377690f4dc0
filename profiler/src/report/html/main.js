// Lays the sections out.

/**
 * @typedef {{allocations: number, frees: number, bytes: number, peak_bytes: number, duration_ns: number,
 *   estimated: boolean, caveats: {serious: boolean, text: string}[], findings: {topic: string, text: string}[],
 *   has_totals: boolean, in_bursts: boolean, most_resident: ?number, all_frames: boolean, waste: Waste[],
 *   band_names: string[], sizes: Size[], timeline: Timeline, memory: {at_peak: ?Gap, at_end: ?Gap}, growing: Grower[],
 *   alive_at_end: Holder[], sites: Site[], all_sites: Site[], stacks: Stacks}} Heap
 */

/** @param {Heap} heap @returns {HTMLElement} */
function findingSection(heap) {
  const about = heap.estimated ? "≈ " : "";
  const totals = [
    heap.has_totals && ["allocations", about + format.count(heap.allocations)],
    heap.has_totals && ["frees", about + format.count(heap.frees)],
    heap.has_totals && ["allocated", about + format.bytes(heap.bytes)],
    !heap.in_bursts && ["live at the peak", about + format.bytes(heap.peak_bytes)],
    heap.most_resident && ["resident at most", format.bytes(heap.most_resident)],
    ["recorded", format.time(heap.duration_ns)],
  ].filter(Boolean).map(([name, figure]) => html("div", {}, [html("b", {}, [figure]), name]));
  const findings = heap.findings.flatMap(({ topic, text }) => [html("dt", {}, [topic]), html("dd", {}, [text])]);
  const texts = (/** @type {boolean} */ serious) =>
    heap.caveats.filter((caveat) => caveat.serious === serious).map((caveat) => caveat.text);
  return section("findings", "Findings", "", [], [
    ...texts(true).map((text) => html("p", { class: "caveat" }, [text])),
    html("div", { class: "pair wide-first" }, [html("dl", {}, findings), html("div", { class: "totals" }, totals)]),
    html("p", { class: "hint status" }, [texts(false).join(" ")]),
  ]);
}

/** @param {Heap} heap @param {?Config} config @returns {Child[]} */
function heapSections(heap, config) {
  wholes = heap.has_totals ? null : { count: heap.allocations, bytes: heap.bytes };
  const [lens, weights] = [new Lens(heap.stacks, heap.all_frames), WEIGHTS.slice(0, heap.in_bursts ? 2 : undefined)];
  return [
    heap.timeline.live.length + heap.timeline.resident.length > 0 && timelineSection(heap.timeline),
    (heap.memory.at_peak ?? heap.memory.at_end) && gapSection(heap.memory),
    !heap.in_bursts && retentionSection(heap.growing, heap.alive_at_end),
    flameSection(lens, weights),
    callerSection(lens),
    siteSection(heap, lens),
    html("div", { class: "pair wide-first" }, [
      sizeSection(heap.sizes, config, weights),
      heatSection(heap.sizes, heap.band_names),
    ]),
    !heap.in_bursts && wasteSection(config ? heap.waste : heap.waste.slice(0, -1)),
  ];
}

/** @param {{title: string, heap: ?Heap, config: ?Config, results: ?Results}} data */
function show({ title, heap, config, results }) {
  const main = html("main", {}, [
    results && resultSection(results),
    heap && findingSection(heap),
    ...(heap?.sizes.length ? heapSections(heap, config) : []),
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
