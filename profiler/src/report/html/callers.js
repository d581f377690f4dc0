// The functions by what is allocated in and under them, and for one of them its callers and callees.

const FIRST_FUNCTIONS = 50;

/** @param {Lens} lens @returns {HTMLElement} */
function callerSection(lens) {
  const view = { chosen: "", query: "" };
  const [functions, callers, callees] = ["functions", "callers", "callees"].map((kind) => html("div", { class: kind }));

  /** @param {Map<string, number>} sums @param {string} name @param {number} value */
  const count = (sums, name, value) => sums.set(name, (sums.get(name) ?? 0) + value);

  /**
   * @param {string[]} titles @param {Map<string, number>[]} columns The first orders the rows.
   * @returns {HTMLElement}
   */
  function table(titles, columns) {
    const ranked = [...columns[0]].sort((a, b) => b[1] - a[1]).slice(0, FIRST_FUNCTIONS);
    const cells = (/** @type {string} */ name) => columns.map((sums) => amount(lens.weight, sums.get(name) ?? 0));
    const made = contextTable(titles, ranked.map(([name]) => [name, ...cells(name)]));
    ranked.forEach(([name], index) =>
      fill(made.tBodies[0].rows[index], { "aria-selected": name === view.chosen, click: () => update({ chosen: name }) }, []));
    return made;
  }

  /** @param {Partial<typeof view>} change */
  function update(change) {
    Object.assign(view, change);
    const [itself, under, above, below] = [0, 1, 2, 3].map(() => new Map());
    const stacks = lens.contexts.map((index) =>
      ({ names: lens.frames[index].map((frame) => lens.stacks.functions[frame]), value: lens.values[index] }));
    for (const { names, value } of stacks) {
      count(itself, names[0], value);
      for (const name of new Set(names)) count(under, name, value);
    }
    if (!under.has(view.chosen)) view.chosen = [...itself].reduce((a, b) => (b[1] > a[1] ? b : a), ["", 0])[0];
    // A recursive function's stack counts once: its outermost call has the caller, and its innermost the callee.
    for (const { names, value } of stacks.filter(({ names }) => names.includes(view.chosen))) {
      count(above, names[names.lastIndexOf(view.chosen) + 1] ?? "(no caller)", value);
      count(below, names[names.indexOf(view.chosen) - 1] ?? "(itself)", value);
    }
    const found = new Map([...under].filter(([name]) => name.toLowerCase().includes(view.query)));
    functions.replaceChildren(table(["Function", "With callees", "Itself"], [found, itself]));
    callers.replaceChildren(table([`Callers of ${view.chosen}`, ""], [above]));
    callees.replaceChildren(table(["Its callees", ""], [below]));
  }

  lens.watch(() => update({}));
  const controls = [searchBox("Filter functions", (query) => update({ query }))];
  return section("callers", "Callers and callees", "Weighed as the contexts above. Click a function.", controls, [
    html("div", { class: "pair" }, [
      html("div", { class: "scroll short" }, [functions]),
      html("div", { class: "scroll short" }, [callers, callees]),
    ]),
  ]);
}
