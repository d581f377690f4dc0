// The sortable table of sites.

/**
 * @typedef {{name: string, place: string, count: number, bytes: number, peak: number, end: number, size: string,
 *   mean_size: number, life: string, life_ns: number, bands: number[], cross_thread: number, resizes: number}} Site
 */

const FIRST_SITES = 15;
const MORE_SITES = 100;

/** @param {number[]} bands @param {string[]} bandNames @returns {HTMLElement} */
function sparkline(bands, bandNames) {
  const most = highest(bands, (blocks) => blocks);
  const lines = bands.flatMap((blocks, band) => (blocks ? [`${bandNames[band]}: ${amount("count", blocks)}`] : []));
  const bars = bands.map((blocks) => html("i", { style: `height: ${blocks && Math.max(12, (blocks / most) * 100)}%` }));
  return html("span", { class: "spark", tip: lines.join("\n") }, bars);
}

/** @param {Heap} heap @param {Lens} lens @returns {HTMLElement} */
function siteSection(heap, lens) {
  /** @type {[keyof Site, string, (site: Site) => Child[]][]} */
  const columns = [
    ["name", "Site", ({ name, place }) =>
      [html("code", { tip: name }, [name]), html("small", { tip: place }, [place])]],
    ["count", "Allocations", (site) => [amount("count", site.count)]],
    ["bytes", "Bytes", (site) => [amount("bytes", site.bytes)]],
    ["peak", "At the peak", (site) => [format.bytes(site.peak)]],
    ["end", "At the end", (site) => [format.bytes(site.end)]],
    ["mean_size", "Size", (site) => [site.size]],
    ["life_ns", "Median life", (site) => [site.life, sparkline(site.bands, heap.band_names)]],
    ["cross_thread", "Cross-thread", (site) => [format.percent(site.cross_thread)]],
    ["resizes", "Resizes", (site) => [format.count(site.resizes)]],
  ].filter(([key]) => !(heap.in_bursts && ["peak", "end"].includes(key)) && (heap.has_totals || key !== "resizes"));
  const view = { key: "count", descending: true, query: "", rows: FIRST_SITES };

  /** @param {Partial<typeof view>} change */
  function update(change) {
    const { key, descending, query, rows } = Object.assign(view, change);
    const sites = lens.allFrames ? heap.all_sites : heap.sites;
    const found = sites.filter((site) => `${site.name} ${site.place}`.toLowerCase().includes(query));
    found.sort((a, b) => (a[key] < b[key] ? -1 : Number(a[key] > b[key])) * (descending ? -1 : 1));
    const row = (/** @type {Site} */ site) => html("tr", {}, columns.map(([, , cell]) => html("td", {}, cell(site))));
    body.replaceChildren(...found.slice(0, rows).map(row));
    const order = descending ? "descending" : "ascending";
    heads.forEach((head, index) => head.setAttribute("aria-sort", columns[index][0] === key ? order : "none"));
    status.textContent = `${format.count(Math.min(rows, found.length))} of ${format.count(found.length)} sites`;
    more.hidden = found.length <= rows;
  }

  const heads = columns.map(([key, title]) => {
    const click = () => update({ key, descending: key === view.key ? !view.descending : key !== "name" });
    return html("th", { click }, [html("button", { value: key }, [title])]);
  });
  const body = html("tbody");
  const status = html("span");
  const more = html("button", { click: () => update({ rows: view.rows + MORE_SITES }) }, ["Show more"]);
  lens.watch(() => update({}));
  const table = html("table", { class: "sites" }, [html("thead", {}, [html("tr", {}, heads)]), body]);
  const search = searchBox("Filter sites", (query) => update({ query, rows: FIRST_SITES }));
  return section("sites", "Sites", "The calls that allocate. Click a heading to sort.", [search, frameSwitch(lens)], [
    html("div", { class: "wide" }, [table]),
    html("p", { class: "hint status" }, [status, more]),
  ]);
}
