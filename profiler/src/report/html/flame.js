// The flame graph. Its tree grows only where frames are wide enough to see, so the number of contexts hardly matters.

/**
 * @typedef {{functions: string[], own: boolean[], frames: number[][], count: number[], bytes: number[], peak: number[],
 *   end: number[], threads: [string, [number, number][]][]}} Stacks
 */
/**
 * A function at one depth, with the indices of the contexts that pass through it.
 * @typedef {{name: string, depth: number, parent: ?Branch, contexts: number[], value: number,
 *   children?: Branch[]}} Branch
 */

const FRAME_HEIGHT = 19;
const NARROWEST_FRAME = 3;

/** The contexts as the reader has chosen to see them: by a weight, in a thread, and with or without every frame. */
class Lens {
  /** @type {Weight} */
  weight = "count";
  /** An index into the threads, or -1 for all. */
  thread = -1;
  /** @type {(() => void)[]} */
  watchers = [];

  /** @param {Stacks} stacks @param {boolean} allFrames */
  constructor(stacks, allFrames) {
    this.stacks = stacks;
    this.ownFrames = stacks.frames.map((frames) => {
      const own = frames.filter((frame) => stacks.own[frame]);
      return own.length ? own : frames;
    });
    this.update({ allFrames });
  }

  /** @param {Partial<Lens>} settings */
  update(settings) {
    Object.assign(this, settings);
    const parts = new Map(this.stacks.threads[this.thread]?.[1]);
    this.frames = this.allFrames ? this.stacks.frames : this.ownFrames;
    this.values = this.stacks[this.weight].map((value, index) => value * (this.thread < 0 ? 1 : parts.get(index) ?? 0));
    this.contexts = [...this.values.keys()].filter((index) => this.values[index]);
    for (const watcher of this.watchers) watcher();
  }

  /** Calls `watcher` now, and after each change. @param {() => void} watcher */
  watch(watcher) {
    this.watchers.push(watcher);
    watcher();
  }
}

class Flame {
  /** Whether the allocation sites are at the top, with their callers below. */
  inverted = false;
  query = "";
  onlyMatches = false;
  graph = html("div", { class: "flame" });
  status = html("p", { class: "hint status" });

  /** @param {Lens} lens */
  constructor(lens) {
    this.lens = lens;
    this.lowered = lens.stacks.functions.map((name) => name.toLowerCase());
  }

  /** @param {Partial<Flame>} settings */
  update(settings) {
    Object.assign(this, settings);
    const { values, frames, contexts: all, weight } = this.lens;
    const sum = (/** @type {number[]} */ contexts) => contexts.reduce((total, index) => total + values[index], 0);
    const hits = this.lowered.map((name) => name.includes(this.query));
    const matching = this.query ? all.filter((index) => frames[index].some((frame) => hits[frame])) : all;
    this.whole = sum(all) || 1;
    this.status.textContent = this.query
      ? `Matching stacks: ${weighed(weight, sum(matching))} (${format.percent(sum(matching) / this.whole)})`
      : `${format.count(all.length)} contexts`;
    const contexts = this.onlyMatches ? matching : all;
    const keepsZoom = this.focus && "query" in settings && !this.onlyMatches;
    this.draw(keepsZoom ? this.focus : { name: "all", depth: 0, parent: null, contexts, value: sum(contexts) });
  }

  /** @param {Branch} branch @returns {Branch[]} The heaviest first. */
  children(branch) {
    if (branch.children) return branch.children;
    /** @type {Map<number, Branch>} */
    const found = new Map();
    for (const index of branch.contexts) {
      const frame = this.lens.frames[index].at(this.inverted ? branch.depth : -1 - branch.depth);
      if (frame === undefined) continue;
      if (!found.has(frame)) {
        const name = this.lens.stacks.functions[frame];
        found.set(frame, { name, depth: branch.depth + 1, parent: branch, contexts: [], value: 0 });
      }
      found.get(frame).contexts.push(index);
      found.get(frame).value += this.lens.values[index];
    }
    return (branch.children = [...found.values()].sort((a, b) => b.value - a.value));
  }

  /** Gives `focus` the whole width. @param {Branch} focus */
  draw(focus) {
    this.focus = focus;
    const narrowest = NARROWEST_FRAME / (this.graph.clientWidth || 1000);
    const frames = document.createDocumentFragment();
    for (let above = focus.parent; above; above = above.parent) frames.append(this.frame(above, 0, 1));
    let deepest = 0;
    const pending = [{ branch: focus, left: 0 }];
    for (const { branch, left } of pending) {
      frames.append(this.frame(branch, left, branch.value / focus.value || 1));
      deepest = Math.max(deepest, branch.depth);
      let next = left;
      const isWide = (/** @type {Branch} */ child) => child.value / focus.value >= narrowest;
      for (const child of this.children(branch).filter(isWide)) {
        pending.push({ branch: child, left: next });
        next += child.value / focus.value;
      }
      const narrow = this.children(branch).filter((child) => !isWide(child));
      const rest = narrow.reduce((sum, child) => sum + child.value, 0);
      if (rest / focus.value >= narrowest) {
        const name = `${format.count(narrow.length)} narrow frames`;
        frames.append(this.box({ name, depth: branch.depth + 1, value: rest }, next, rest / focus.value, "rest"));
        deepest = Math.max(deepest, branch.depth + 1);
      }
    }
    this.graph.style.height = `${(deepest + 1) * FRAME_HEIGHT}px`;
    this.graph.replaceChildren(frames);
  }

  /** @param {Branch} branch @param {number} left @param {number} width @returns {HTMLElement} */
  frame(branch, left, width) {
    const found = branch.parent && branch.name.toLowerCase().includes(this.query);
    const state = this.query ? (found ? "match" : "faded") : branch.depth < this.focus.depth ? "faded" : "";
    return fill(this.box(branch, left, width, state), { click: () => this.draw(branch) }, []);
  }

  /**
   * @param {{name: string, depth: number, value: number}} branch
   * @param {number} left @param {number} width Both are parts of the whole width.
   * @param {string} state @returns {HTMLElement}
   */
  box({ name, depth, value }, left, width, state) {
    const hue = 14 + [...name.slice(0, 48)].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) % 34, 0);
    const style = `left: ${left * 100}%; width: ${width * 100}%; top: ${depth * FRAME_HEIGHT}px; --hue: ${hue}`;
    const tip = `${name}\n${weighed(this.lens.weight, value)} (${format.percent(value / this.whole)})`;
    return html("div", { class: `frame ${state}`, style, tip }, [width > 0.02 && name]);
  }
}

/** @param {Lens} lens @param {[Weight, string][]} weights @returns {HTMLElement} */
function flameSection(lens, weights) {
  const flame = new Flame(lens);
  const names = ["All threads", ...lens.stacks.threads.map(([name]) => name)];
  const change = () => lens.update({ thread: threads.selectedIndex - 1 });
  const threads = html("select", { "aria-label": "Thread", change }, names.map((name) => html("option", {}, [name])));
  const only = html("input", { type: "checkbox", change: () => flame.update({ onlyMatches: only.checked }) });
  const controls = [
    searchBox("Search functions", (query) => flame.update({ query })),
    html("label", {}, [only, "only matches"]),
    toggle([["callers", "From main"], ["sites", "From sites"]], (top) => flame.update({ inverted: top === "sites" })),
    frameSwitch(lens),
    names.length > 2 && threads,
    toggle(weights, (weight) => lens.update({ weight })),
  ];
  lens.watch(() => flame.update({}));
  const body = [html("div", { class: "scroll" }, [flame.graph]), flame.status];
  return section("flame", "Contexts", "Click a frame to zoom, and one above it to go back.", controls, body);
}

/** @param {Lens} lens @returns {HTMLElement} */
function frameSwitch(lens) {
  const box = html("input", { type: "checkbox", class: "frames", change: () => lens.update({ allFrames: box.checked }) });
  lens.watch(() => (box.checked = lens.allFrames));
  return html("label", { tip: "Show the frames of standard libraries and of malloc's wrappers" }, [box, "all frames"]);
}
