// The map with its slider, its play button and the panel beside it.

const PLAY_MS = 15000, MOST_LOG = 60, MOST_REASONS = 8;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const REACH = { mouse: 7, pen: 10, touch: 18 }; // pixels

class Player {
  // `onStep` is told the minutes at which the shown step starts and ends.
  constructor(data, onStep) {
    this.map = new FeederMap(data);
    this.things = new Things(this.map);
    this.onStep = onStep;
    this.plot = byId("map").querySelector(".plot");
    this.view = this.map.whole();
    this.step = data.first_step;
    this.last = data.frames.length - 1;
    this.untouched = true;
    this.drawStrip();
    showPickedCard = () => this.showCard();
    onResize(this.plot, () => this.show(this.step));
    this.recall();
    addEventListener("hashchange", () => this.recall());
    byId("slider").oninput = (event) => this.seek(event.target.valueAsNumber);
    byId("play").onclick = () => (this.timer ? this.pause() : this.play());
    byId("colouring").onchange = byId("hazards").onchange = () => (this.restyle(), this.remember());
    this.listenToMap();
    this.listenToKeys();
  }

  // The address holds the step and the reader's choices, so that a reload or a link keeps them.
  remember() {
    const kept = new URLSearchParams({ step: this.step, by: this.map.colouring });
    if (!this.map.showsHazards) kept.set("hazard", "off");
    if (this.picked?.id) kept.set("pick", this.picked.id);
    this.remembers = true;
    try {
      history.replaceState(null, "", `#${kept}`);
    } catch {
      // A frame in a notebook has no address of its own, and Safari limits how often one may change.
    }
  }

  recall() {
    const kept = new URLSearchParams(location.hash.slice(1)), step = Number.parseInt(kept.get("step"));
    if (Number.isNaN(step)) return this.remembers && this.remember(); // a link to a section took its place
    const offered = [...byId("colouring").options].map((option) => option.value);
    if (offered.includes(kept.get("by"))) byId("colouring").value = kept.get("by");
    byId("hazards").checked = kept.get("hazard") !== "off";
    this.restyle();
    this.seek(step);
    this.reveal(this.things.all.find((thing) => thing.id === kept.get("pick")));
  }

  restyle() {
    this.map.restyle(byId("colouring").value, byId("hazards").checked);
    byId("unrated").hidden = this.map.colouring !== "loading" || !this.map.loading_note;
    this.drawMap();
  }

  seek(step) {
    this.pause();
    this.show(clamp(step, 0, this.last));
    this.remember();
  }

  play() {
    this.show(this.untouched || this.step === this.last ? 0 : this.step);
    byId("play").textContent = "Pause";
    this.timer = setInterval(() => {
      this.show(Math.min(this.step + 1, this.last));
      this.remember();
      if (this.step === this.last) this.pause();
    }, clamp(PLAY_MS / (this.last + 1), 60, 800));
  }

  pause() {
    clearInterval(this.timer);
    [this.timer, this.untouched] = [null, false];
    byId("play").textContent = "Play";
  }

  show(step) {
    const { time } = this.map.frames[step];
    this.step = byId("slider").value = step;
    byId("slider").setAttribute("aria-valuetext", time);
    byId("clock").textContent = time;
    this.drawMap();
    this.drawPanel();
    this.onStep(step * this.map.step_min, (step + 1) * this.map.step_min);
  }

  heightFor(width, most) {
    const [across, up] = this.map.size;
    return Math.round(clamp(((width - 56) * up) / across + 56, Math.min(width * 0.7, 340), most));
  }

  drawMap() {
    const width = widthOf(this.plot);
    this.height = this.heightFor(width, printing ? 420 : clamp(innerHeight - 300, 340, 560));
    this.scene = this.map.draw(this.step, this.view, width, this.height);
    this.plot.replaceChildren(this.scene.root);
    this.plot.classList.toggle("zoomed", this.view.zoom > 1);
    const at = this.pickedPixel();
    if (at) stroke(this.scene.layer, `M${at[0] - 12} ${at[1]}a12 12 0 1 0 24 0a12 12 0 1 0-24 0`, INK, 2);
    if (this.pointer) this.hover(...this.pointer);
    else hideTip();
  }

  // The share of the demand that is served, above the slider.
  drawStrip() {
    const strip = fill(byId("strip"), null, { viewBox: `0 0 ${this.last || 1} 1` });
    const shares = this.map.frames.map((f) => (f.demand_kw > 0 ? f.served_kw / f.demand_kw : 1));
    const top = shares.map((share, step) => `V${1 - share}H${this.last ? step + 0.5 : 1}`).join("");
    svg(strip, "rect", { width: this.last || 1, height: 1, fill: RED, opacity: 0.6 });
    svg(strip, "path", { d: `M0 1${top}V1z`, fill: "#DCEBF5" });
  }

  drawPanel() {
    const frame = this.map.frames[this.step], panel = byId("now"), [low, high] = frame.voltages_pu;
    const lostKw = frame.demand_kw - frame.served_kw;
    const share = frame.demand_kw > 0 ? frame.served_kw / frame.demand_kw : 1;
    const percent = Math.min(round(100 * share), lostKw > 0.05 ? 99.9 : 100);
    panel.replaceChildren();
    html(panel, "h3", {}, frame.time ? `At ${frame.time}, step ${this.step}` : "Without damage");
    if (frame.date) html(panel, "p", { class: "aside" }, frame.date);
    html(panel, "p", { class: "value" }, `${percent} % served`);
    html(panel, "p", {}, `${kw(frame.served_kw)} of ${kw(frame.demand_kw)}`);
    if (low !== null) html(panel, "p", {}, `Voltages ${low.toFixed(3)} to ${high.toFixed(3)} pu`);

    const reasons = frame.reasons.filter((reason) => reason.kw);
    if (reasons.length) html(panel, "h3", {}, "Why load is out");
    for (const { cause, text, kw: outKw } of reasons.slice(0, MOST_REASONS)) {
      const line = html(panel, "p", { class: "reason" }), paint = this.map.paints[cause];
      line.style.borderColor = paint.colour;
      html(line, "b", {}, `${kw(outKw)}: `);
      html(line, "span", {}, text);
    }
    const others = reasons.slice(MOST_REASONS), othersKw = others.reduce((sum, r) => sum + r.kw, 0);
    if (others.length) html(panel, "p", {}, `and ${kw(othersKw)} for ${others.length} more`);

    html(panel, "h3", {}, "Islands");
    const row = (glyph, name, powerKw) => {
      const line = html(panel, "p", { class: "island" });
      glyph(line.appendChild(canvasOf(22, 22)), 11, 11);
      html(line, "span", {}, name);
      html(line, "span", {}, kw(powerKw));
    };
    for (const [k, servedKw] of frame.islands) {
      row(GLYPHS.island(this.map.devices[k]), this.map.devices[k].name, servedKw);
    }
    if (frame.dead_kw > 0.05) row(GLYPHS.dead, "No supply", frame.dead_kw);
    if (lostKw - frame.dead_kw > 0.05) row(GLYPHS.shed(), "Load shed", lostKw - frame.dead_kw);

    const crews = frame.marks.filter((mark) => mark.kind === "crew");
    if (frame.areas.length) html(panel, "h3", {}, "Hazard");
    for (const { text } of frame.areas) html(panel, "p", {}, text);
    const near = ({ rings }) => rings.flat().some(([x, y]) => Math.hypot(x - 500, y - 500) < 1500);
    if (!frame.areas.every(near)) html(panel, "p", { class: "aside" }, "Some outlines lie far beyond the map.");
    if (crews.length) html(panel, "h3", {}, "Crews");
    for (const crew of crews) html(panel, "p", {}, crew.text);

    if (!frame.time) return;
    html(panel, "h3", {}, "In this step");
    if (!frame.log.length) html(panel, "p", {}, "No event and no switching.");
    const list = html(panel, "ul"), rest = frame.log.length - MOST_LOG;
    for (const [text, tone] of frame.log.slice(0, MOST_LOG)) html(list, "li", { class: tone }, text);
    if (rest > 0) html(list, "li", {}, `and ${rest} more`);
  }

  hover(x, y) {
    const thing = this.things.under(this.scene, x, y), box = this.plot.getBoundingClientRect();
    const lines = thing?.card(this.step) ?? (this.picked ? [] : this.map.hazardsAt(this.scene, x, y));
    if (lines.length && !(thing && thing === this.picked)) showTip(lines, box.left + x, box.top + y);
    else hideTip();
  }

  // The card of the picked thing stays, and follows the step and the view.
  pick(thing) {
    if (!thing && !this.picked) return;
    [this.picked, this.pointer] = [thing, null];
    this.drawMap();
    this.remember();
  }

  // Picks a thing and brings it into view, on a large feeder from nearer by.
  reveal(thing, zoom = Math.sqrt(this.map.buses.length / 60)) {
    const nearer = zoom > Math.max(this.view.zoom, 1);
    if (thing && (nearer || !this.scene.sees(this.scene.X(thing.x), this.scene.Y(thing.y)))) {
      this.view = { zoom: nearer ? zoom : this.view.zoom, x: thing.x, y: thing.y };
    }
    this.pick(thing);
  }

  // Where the picked thing is drawn; undefined if there is none in view.
  pickedPixel() {
    if (!this.picked) return;
    const [x, y] = this.picked.place?.(this.step) ?? [this.picked.x, this.picked.y];
    const at = [this.scene.X(x), this.scene.Y(y)];
    if (this.scene.sees(...at)) return at;
  }

  showCard() {
    const at = this.pickedPixel(), box = this.plot.getBoundingClientRect();
    if (at) showTip(this.picked.card(this.step), box.left + at[0], box.top + at[1], true);
    return Boolean(at);
  }

  // Moves the view by pixels.
  move(dx, dy, zoom = this.view.zoom) {
    const [across, up] = this.map.size, scale = this.scene.scale;
    const x = clamp(this.view.x + dx / scale, -0.2 * across, 1.2 * across);
    this.view = { zoom, x, y: clamp(this.view.y - dy / scale, -0.2 * up, 1.2 * up) };
    this.drawMap();
  }

  // The point (x, y) stays where it is.
  zoom(factor, x = this.plot.clientWidth / 2, y = this.height / 2) {
    const zoom = clamp(this.view.zoom * factor, 0.02, 500), shift = 1 - this.view.zoom / zoom;
    this.move((x - this.plot.clientWidth / 2) * shift, (y - this.height / 2) * shift, zoom);
  }

  fit() {
    this.view = this.map.whole();
    this.drawMap();
  }

  // Shows the best match, or with `onward` the one after that which is picked.
  find(query, onward = false) {
    const found = this.things.find(query), { left, top } = this.plot.getBoundingClientRect();
    this.reveal(found[onward ? (found.indexOf(this.picked) + 1) % found.length : 0]);
    if (query.trim() && !found.length) showTip(["Nothing has that name"], left, top - 10);
    else hideTip();
  }

  listenToMap() {
    const plot = this.plot, forget = () => ((this.pointer = null), hideTip());
    let held = null, dragged = false;
    byId("zoom-in").onclick = () => this.zoom(1.6);
    byId("zoom-out").onclick = () => this.zoom(1 / 1.6);
    byId("zoom-fit").onclick = () => this.fit();
    byId("find").oninput = (event) => this.find(event.target.value);
    byId("find").onkeydown = (event) => event.key === "Enter" && this.find(event.target.value, true);
    byId("find").onblur = () => hideTip();
    plot.onpointerdown = (event) => {
      [held, dragged] = [pointerIn(plot, event), false];
      plot.setPointerCapture(event.pointerId);
    };
    plot.onpointerup = (event) => {
      if (held && !dragged) this.pick(this.things.under(this.scene, ...held, REACH[event.pointerType]));
      held = null;
    };
    plot.onpointercancel = () => (held = null);
    plot.onpointerleave = forget;
    plot.onpointermove = (event) => {
      const [x, y] = pointerIn(plot, event);
      if (!held) return this.hover(...(this.pointer = [x, y]));
      if (Math.hypot(held[0] - x, held[1] - y) < (dragged ? 1 : REACH[event.pointerType] / 2)) return;
      [dragged, this.pointer] = [true, null];
      this.move(held[0] - x, held[1] - y);
      held = [x, y];
    };
    plot.ondblclick = (event) => this.zoom(2, ...pointerIn(plot, event));
    plot.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoom(Math.exp(-clamp(event.deltaY, -40, 40) / 100), ...pointerIn(plot, event));
    }, { passive: false });
  }

  listenToKeys() {
    const { buses } = this.things, go = (bus) => bus && this.reveal(bus, 0);
    const next = (by) => go(buses.at((Math.max(buses.indexOf(this.picked), by > 0 ? -1 : 0) + by) % buses.length));
    const arrow = ([east, north]) =>
      this.picked ? go(this.things.busNear(this.picked, [east, north])) : this.move(60 * east, -60 * north);
    const keys = {
      "+": () => this.zoom(1.6), "=": () => this.zoom(1.6), "-": () => this.zoom(1 / 1.6), 0: () => this.fit(),
      Enter: () => go(this.picked ?? this.things.busNear(this.view)), n: () => next(1), p: () => next(-1),
      ",": () => this.seek(this.step - 1), ".": () => this.seek(this.step + 1),
    };
    keys[" "] = keys.Enter;
    this.plot.onkeydown = (event) => {
      const act = ARROWS[event.key] ? () => arrow(ARROWS[event.key]) : keys[event.key];
      if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      act();
    };
  }

  picture() {
    const frame = this.map.frames[this.step];
    const islands = frame.islands.map(([k]) => this.map.devices[k]);
    const key = islands.map((device) => ({ name: device.name, draw: GLYPHS.island(device) }));
    const height = this.heightFor(720, 620);
    const { root } = this.map.draw(this.step, this.view, 720, height, [...key, ...this.map.key]);
    label(root, 0, 10, frame.date || frame.time, "start", { fill: INK, "font-weight": "bold", "font-size": 14 });
    if (!byId("unrated").hidden) label(root, 720, 10, this.map.loading_note.split(". ")[0], "end");
    return root;
  }
}
