// Draws one step of parts/feeder_map.py, through a view {zoom, x, y} of the map's own units.

const DER_SHAPES = { diesel: "circle", pv: "diamond", wind: "up", battery: "down" };
const KINDS = { grid: "Grid source", diesel: "Diesel", pv: "PV", wind: "Wind", battery: "Battery" };
const DAMAGE = { fault: "Fault", trip: "Out of service", clear: "Out of service", stuck: "Stuck" };
const HAZARD = "#6B4E9B", CREW = "#00704F", PALE = "#9FB1C1", HAZARD_OPACITY = 0.06;
const MOST_SYMBOLS = 160, MOST_DOTS = 700;
const MOST_EXACT = 10000; // buses in view; with more, lines are drawn to whole pixels, and each stroke once
const ROOM_FOR_A_MARK = 14000; // square pixels; with less, marks of damage shrink so that the lines show

const GLYPHS = {
  switch: (open) => (parent, x, y) => symbol(parent, "square", x, y, INK, { hollow: open, size: 0.85 }),
  der: (kind, on, size = 1.15) => (parent, x, y) =>
    symbol(parent, DER_SHAPES[kind], x, y, on ? INK : SOFT, { hollow: !on, size }),
  damage: (kind, scale = 1) => (parent, x, y) => {
    // A frame, so that the switch's position still shows.
    if (kind === "stuck") return stroke(parent, `M${x - 7} ${y - 7}h14v14h-14z`, RED, 2.5);
    if (kind === "fault") symbol(parent, "circle", x, y, RED, { size: 2.5 * scale });
    if (kind === "fault" && scale < 0.6) return; // its cross would make it look like shed load
    symbol(parent, "cross", x, y, kind === "fault" ? "#fff" : RED, { size: (kind === "fault" ? 0.9 : 1.3) * scale });
  },
  shed: (size = 0.8, colour = RED) => (parent, x, y) =>
    symbol(parent, "circle", x, y, colour, { hollow: true, size }),
  line: ({ colour, beyond }) => (parent, x, y) => stroke(parent, `M${x - 10} ${y}h20`, colour, beyond ? 5 : 3),
  crew: (parent, x, y) => symbol(parent, "plus", x, y, CREW, { size: 1.3 }),
  dead: (parent, x, y) => stroke(parent, `M${x - 10} ${y}h20`, DEAD, 1.6, "3 2.5"),
  hazard: (parent, x, y) => svg(parent, "rect", {
    x: x - 9, y: y - 5, width: 18, height: 10, ...hazardOutline, fill: HAZARD, "fill-opacity": HAZARD_OPACITY,
  }),
  island: (device) => (parent, x, y) => {
    const box = { x: round(x - 9), y: round(y - 9), width: 18, height: 18, rx: 5 };
    svg(parent, "rect", { ...box, fill: "#fff", stroke: device.colour, "stroke-width": 2.5 });
    label(parent, x, y, device.tag, "middle", { fill: INK, "font-weight": "bold", "font-size": 11 });
  },
};
const hazardOutline = { fill: "none", stroke: HAZARD, "stroke-opacity": 0.6 };

class FeederMap {
  constructor(data) {
    Object.assign(this, data);
    for (const frame of this.frames) frame.areas = frame.areas.map((k) => this.areas[k]);
    this.size = [this.x, this.y].map((values) => values.reduce((a, b) => Math.max(a, b), 1e-3));
    this.isSwitch = new Set(this.switches);
    this.bytes = {};
    this.paints = Object.fromEntries(
      Object.entries(this.causes).map(([cause, [name, colour]]) => [cause, { name, colour }]));
    this.supplied = { name: "Has supply", colour: PALE };
    this.restyle(this.colouring, true);
  }

  restyle(colouring, showsHazards) {
    Object.assign(this, { colouring, showsHazards });
    this.key = this.keyEntries();
  }

  whole() {
    return { zoom: 1, x: this.size[0] / 2, y: this.size[1] / 2 };
  }

  middle(line) {
    const [a, b] = this.ends[line];
    return this.bends[line] ?? [(this.x[a] + this.x[b]) / 2, (this.y[a] + this.y[b]) / 2];
  }

  state(step, bus) {
    return this.frames[step].states[this.zones[bus]];
  }

  // The device that forms the island of the bus; undefined if it is dead.
  source(step, bus) {
    return this.devices[(this.state(step, bus) >> 1) - 1];
  }

  // Why the bus is dark, or load at it is shed; undefined if neither.
  reason(step, bus) {
    const frame = this.frames[step];
    return frame.reasons[frame.reason_of[this.zones[bus]]];
  }

  // What gives a bus, or the line that ends at it, its colour; undefined if it is just dead.
  paint(step, bus, line = null) {
    const source = this.source(step, bus), grades = this.grades[this.colouring];
    if (this.colouring === "cause") return source ? this.supplied : this.paints[this.reason(step, bus)?.cause];
    if (!source || !grades) return source;
    const grade = (value) => grades.findIndex(({ most }) => most === null || value <= most);
    if (this.colouring === "loading") {
      return grades[line === null ? 0 : grade(this.value("loading", step, line, this.lines) ?? 0)];
    }
    const [low, high] = ["vmin_pu", "vmax_pu"].map((name) => this.value(name, step, bus, this.buses));
    if (low === null) return this.supplied;
    const middle = grades.length >> 1;
    return grades[middle - grade(low) >= grade(high) - middle ? grade(low) : grade(high)];
  }

  value(name, step, item, items) {
    const grid = this.details[name], bytes = (this.bytes[name] ??= atob(grid.data));
    const at = 2 * (Math.floor(step / this.stride) * items.length + item);
    const code = bytes.charCodeAt(at) + 256 * bytes.charCodeAt(at + 1);
    return code ? grid.low + (code - 1) * grid.unit : null;
  }

  // The key has all that any step shows, so that it stays still during play.
  keyEntries() {
    const entries = new Map(), some = (test) => this.frames.some(test);
    const byCause = this.colouring === "cause";
    const paints = byCause ? [this.supplied, ...Object.values(this.paints)] : this.grades[this.colouring] ?? [];
    for (const paint of paints) entries.set(paint.name, GLYPHS.line(paint));
    if (some((frame) => frame.states.some((state, zone) => !state && !(byCause && frame.reason_of[zone] >= 0)))) {
      entries.set("No supply", GLYPHS.dead);
    }
    if (some((frame) => frame.states.some((state) => state & 1))) {
      entries.set("Load shed", GLYPHS.shed(0.8, byCause ? SOFT : RED));
    }
    for (const { kind } of this.frames.flatMap((frame) => frame.marks)) {
      entries.set(DAMAGE[kind] ?? "Crew", DAMAGE[kind] ? GLYPHS.damage(kind) : GLYPHS.crew);
    }
    if (this.showsHazards && this.areas.length) entries.set("Hazard", GLYPHS.hazard);
    if (this.switches.length) {
      entries.set("Closed", GLYPHS.switch(false)).set("Open", GLYPHS.switch(true));
    }
    for (const { kind } of this.devices) {
      if (kind !== "grid") entries.set(KINDS[kind], GLYPHS.der(kind, true, 1));
    }
    return [...entries].map(([name, draw]) => ({ name, draw }));
  }

  draw(step, view, width, height, key = this.key) {
    const frame = this.frames[step], root = canvasOf(width, height);
    const scale = view.zoom * Math.min((width - 56) / this.size[0], (height - 56) / this.size[1]);
    const X = (x) => round(width / 2 + (x - view.x) * scale);
    const Y = (y) => round(height / 2 - (y - view.y) * scale);
    const scene = {
      step, frame, scale, X, Y, px: this.x.map(X), py: this.y.map(Y), open: new Set(frame.open),
      layer: svg(root, "g"), targets: [], width, height, taken: [],
      sees: (x, y) => x > 0 && x < width && y > 0 && y < height,
    };
    scene.seen = this.buses.map((_, bus) => bus).filter((bus) => scene.sees(scene.px[bus], scene.py[bus]));
    const clip = svg(svg(root, "defs"), "clipPath", { id: `clip${patterns++}` });
    svg(clip, "rect", { width, height });
    scene.layer.setAttribute("clip-path", `url(#${clip.id})`);
    if (this.showsHazards) this.drawAreas(scene);
    this.drawLines(scene);
    this.drawBuses(scene);
    this.drawEquipment(scene, width * height);
    this.drawNames(scene, width * height);
    const total = height + legend(root, key, width, height);
    fill(root, null, { height: total, viewBox: `0 0 ${width} ${total}` });
    return { root, ...scene };
  }

  drawAreas({ frame, layer, X, Y, sees }) {
    // One opacity for all, so that a storm's bands of wind do not add up and hide the lines.
    const shade = svg(layer, "g", { fill: HAZARD, "fill-rule": "evenodd", opacity: HAZARD_OPACITY });
    for (const { text, rings } of frame.areas) {
      const outlines = rings.map((ring) => ring.map(([x, y]) => [X(x), Y(y)]));
      const d = outlines.map((ring) => `M${ring.join("L")}z`).join("");
      svg(shade, "path", { d, class: "hazard" });
      svg(layer, "path", { d, ...hazardOutline });
      const half = textWidth(text) / 2;
      const [top] = outlines.flat()
        .filter(([x, y]) => sees(x - half, y - 16) && sees(x + half, y))
        .sort((a, b) => a[1] - b[1]);
      if (top) label(layer, top[0], top[1] - 8, text, "middle", { fill: HAZARD });
    }
  }

  // The path of the lines in view, for "open", "dead" and each paint.
  pathsOfLines({ step, X, Y, px, py, open, seen, width, height }) {
    const strokes = new Map([["open", new Set()], ["dead", new Set()]]), coarse = seen.length > MOST_EXACT;
    const [xs, ys] = coarse ? [px.map(Math.round), py.map(Math.round)] : [px, py];
    const beyond = (from, to, size) => Math.max(from, to) < -5 || Math.min(from, to) > size + 5;
    this.ends.forEach(([a, b], line) => {
      const bend = this.bends[line], turn = bend ? `L${X(bend[0])} ${Y(bend[1])}` : "";
      if (!bend && (beyond(xs[a], xs[b], width) || beyond(ys[a], ys[b], height))) return;
      const group = open.has(line) ? "open" : this.paint(step, b, line) ?? "dead";
      if (coarse && xs[a] === xs[b] && ys[a] === ys[b] && !this.standsOut(group)) return;
      if (!strokes.has(group)) strokes.set(group, new Set());
      strokes.get(group).add(`M${xs[a]} ${ys[a]}${turn}L${xs[b]} ${ys[b]}`);
    });
    return new Map([...strokes].map(([group, own]) => [group, [...own].join("")]));
  }

  standsOut(paint) {
    return Boolean(paint.beyond) || (this.colouring === "cause" && paint !== this.supplied);
  }

  drawLines(scene) {
    const { layer, seen } = scene, paths = this.pathsOfLines(scene);
    const width = seen.length > MOST_DOTS ? 1.3 : 2.4;
    stroke(layer, paths.get("open"), "#C9CFD6", 1);
    stroke(layer, paths.get("dead"), DEAD, width * 0.7, "3 2.5").setAttribute("class", "dead");
    const wide = (paint) => this.standsOut(paint), cap = seen.length > MOST_EXACT ? "square" : "round";
    const height = (paint) => wide(paint) + (paint.colour !== PALE); // what says the most lies on top
    for (const [paint, d] of [...paths].slice(2).sort(([a], [b]) => height(a) - height(b))) {
      const style = { "data-paint": paint.name, "stroke-linecap": cap };
      fill(stroke(layer, d, paint.colour, wide(paint) ? 1.6 * width : width), null, style);
    }
  }

  drawBuses({ step, layer, px, py, seen }) {
    const few = seen.length <= MOST_DOTS;
    for (const bus of seen) {
      const [x, y] = [px[bus], py[bus]];
      if (this.state(step, bus) & 1) {
        const cause = this.colouring === "cause" ? this.paints[this.reason(step, bus)?.cause] : undefined;
        GLYPHS.shed(few ? 0.8 : 0.45, cause?.colour)(layer, x, y);
      } else if (few) {
        svg(layer, "circle", { cx: x, cy: y, r: 2.3, fill: this.paint(step, bus)?.colour ?? DEAD });
      }
    }
  }

  // Names the damage first, then open switches and buses, as far as there is room.
  drawNames({ frame, layer, X, Y, px, py, open, seen, sees, width, taken }, area) {
    const damage = frame.marks.filter(({ name, at }) => name && sees(X(at[0]), Y(at[1])));
    for (const { name, at } of damage.length < area / 15000 ? damage : []) {
      tag(layer, taken, X(at[0]), Y(at[1]), name, width, RED);
    }
    const opened = this.switches.filter((line) => open.has(line) && !damage.some((d) => d.name === this.lines[line]))
      .map((line) => [X(this.middle(line)[0]), Y(this.middle(line)[1]), this.lines[line]])
      .filter(([x, y]) => sees(x, y));
    for (const each of seen.length <= MOST_DOTS && opened.length < area / 30000 ? opened : []) tag(layer, taken, ...each, width);
    for (const bus of seen.length <= area / 4500 ? seen : []) {
      const [x, y] = [px[bus] + 5, py[bus] + 11], name = shorten(this.buses[bus], 90), room = textWidth(name);
      if (taken.some(([u, v, w]) => x < u + w && u < x + room && Math.abs(y - v) < 11)) continue;
      taken.push([x, y, room]);
      label(layer, x, y, name, "start", { "font-size": 10 });
    }
  }

  drawEquipment({ frame, layer, X, Y, px, py, open, sees, targets }, area) {
    const put = (glyph, x, y, thing) => {
      glyph(layer, x, y);
      targets.push({ x, y, thing });
    };
    const middle = (line) => [X(this.middle(line)[0]), Y(this.middle(line)[1])];
    const switches = this.switches.filter((line) => sees(...middle(line)));
    for (const line of switches) {
      if (switches.length > MOST_SYMBOLS / 2 && !open.has(line)) continue;
      put(GLYPHS.switch(open.has(line)), ...middle(line), (things) => things.lines[line]);
    }

    const forming = new Set(frame.islands.map(([device]) => device)), atBus = new Map();
    const seen = [...this.devices.keys()].filter((k) => sees(px[this.devices[k].bus], py[this.devices[k].bus]));
    const size = seen.length > MOST_SYMBOLS / 4 ? 0.6 : 1.15;
    for (const k of seen.sort((a, b) => forming.has(a) - forming.has(b))) {
      const device = this.devices[k], [x, y] = [px[device.bus], py[device.bus]];
      const leads = forming.has(k) || device.kind === "grid", place = atBus.get(device.bus) ?? 0;
      atBus.set(device.bus, place + 1);
      // Each stands on a stalk, and those of one bus fan out.
      const reach = leads ? 19 : 13 * size, angle = 1.2 * place - 2.1;
      const [u, v] = [round(x + reach * Math.cos(angle)), round(y + reach * Math.sin(angle))];
      const on = Math.abs(frame.device_kw[k] ?? 0) > 0.05;
      const badge = GLYPHS.island(forming.has(k) ? device : { ...device, colour: DEAD });
      stroke(layer, `M${x} ${y}L${u} ${v}`, SOFT, 0.8);
      put(leads ? badge : GLYPHS.der(device.kind, on, size), u, v, (things) => things.devices[k]);
    }

    const marks = frame.marks.filter(({ at }) => sees(X(at[0]), Y(at[1]))).length;
    const scale = clamp(Math.sqrt(area / (ROOM_FOR_A_MARK * marks)), 0.42, 1);
    for (const mark of frame.marks) {
      const { kind, at, text, goal } = mark, [x, y] = [X(at[0]), Y(at[1])], thing = (things) => things.ofMark(mark);
      if (goal) stroke(layer, `M${x} ${y}L${X(goal[0])} ${Y(goal[1])}`, CREW, 1.2, "2 3");
      if (kind === "crew") {
        const [u, v] = goal ? [x, y] : [x + 14, y + 11]; // beside the damage that it works on
        put(GLYPHS.crew, u, v, thing);
        label(layer, u + 8, v + 7, /\d+/.exec(text)[0], "start", { fill: CREW, "font-weight": "bold" });
      } else {
        put(GLYPHS.damage(kind, scale), x, y, thing);
      }
    }
  }

  // The texts of the hazards at a pixel.
  hazardsAt({ frame, layer }, x, y) {
    const inside = [...layer.querySelectorAll(".hazard")].map((shape) => shape.isPointInFill(new DOMPoint(x, y)));
    return frame.areas.filter((_, k) => inside[k]).map((area) => area.text);
  }
}
