// What the map can point at. A thing is {id, name, x, y, card(step)}: its place is in the map's own
// units, and its card is the lines that describe it in a step.

const MOST_INTERRUPTIONS = 4;

class Things {
  constructor(map) {
    this.map = map;
    this.loadsAt = map.buses.map(() => []);
    map.load_bus.forEach((bus, load) => this.loadsAt[bus].push(load));
    const things = (kind, names, place, card) => names.map((name, k) => {
      const [x, y] = place(k);
      return { id: `${kind}:${name}`, name, x, y, card: (step) => card.call(this, step, k) };
    });
    const at = (bus) => [map.x[bus], map.y[bus]], names = (items) => items.map((item) => item.name);
    this.buses = things("bus", map.buses, at, this.busCard);
    this.devices = things("device", names(map.devices), (k) => at(map.devices[k].bus), this.deviceCard);
    this.lines = things("line", map.lines, (k) => map.middle(k), this.lineCard);
    this.all = [
      ...this.buses, ...this.devices, ...this.lines,
      ...things("load", map.loads, (k) => at(map.load_bus[k]), this.loadCard),
      ...things("fixture", names(map.fixtures), (k) => at(map.fixtures[k].bus), this.fixtureCard),
    ];
  }

  // All that go by this name, the best match first. A line also goes by its buses, as in 52-53.
  find(query) {
    const wanted = query.trim().toLowerCase(), { buses, ends } = this.map;
    const named = (test) => this.all.filter((thing) => test(thing.name.toLowerCase()));
    const joins = (a, b) => `${buses[a]}-${buses[b]}`.toLowerCase() === wanted;
    return wanted ? [...new Set([
      ...named((name) => name === wanted),
      ...named((name) => name.endsWith(`.${wanted}`)),
      ...this.lines.filter((_, k) => joins(ends[k][0], ends[k][1]) || joins(ends[k][1], ends[k][0])),
      ...named((name) => name.includes(wanted)),
    ])] : [];
  }

  // The bus nearest to a point; with a direction, the nearest of those that lie that way.
  busNear({ x, y }, [east, north] = [0, 0]) {
    return nearest(this.buses, (bus) => {
      const dx = bus.x - x, dy = bus.y - y, along = dx * east + dy * north;
      if (!east && !north) return Math.hypot(dx, dy);
      return along > 0 ? along + 3 * Math.abs(dx * north - dy * east) : Infinity;
    }, Number.MAX_VALUE);
  }

  // The thing under the pointer: a symbol, else a bus, else a line.
  under({ targets, seen, px, py }, x, y, reach = 7) {
    const target = nearest(targets, (t) => Math.hypot(t.x - x, t.y - y), reach + 2);
    const toBus = (bus) => Math.hypot(px[bus] - x, py[bus] - y), bus = nearest(seen, toBus, reach);
    if (target && (bus === undefined || Math.hypot(target.x - x, target.y - y) <= toBus(bus) + 2)) {
      return target.thing(this);
    }
    if (bus !== undefined) return this.buses[bus];
    return this.lines[nearest(this.map.ends.keys(), (k) => {
      if (this.map.bends[k]) return Infinity; // its switch is the place to point at
      const [a, b] = this.map.ends[k], dx = px[b] - px[a], dy = py[b] - py[a];
      const t = clamp(((x - px[a]) * dx + (y - py[a]) * dy) / (dx * dx + dy * dy || 1), 0, 1);
      return Math.hypot(px[a] + t * dx - x, py[a] + t * dy - y);
    }, reach - 1)];
  }

  // A mark of damage stands for its element. A crew's card keeps to the crew as it moves on.
  ofMark({ kind, name, at: [x, y], text }) {
    const element = kind !== "crew" && this.all.find((thing) => thing.name === name);
    if (element) return element;
    const who = kind === "crew" ? /^\S+ \S+/.exec(text)[0] : name;
    const own = (step) => this.map.frames[step].marks.find((mark) => mark.text.startsWith(`${who} `));
    const card = (step) => [own(step)?.text ?? `${who} is ${kind === "crew" ? "not out yet" : "not damaged"}`];
    return { id: "", name: who, x, y, card, place: (step) => own(step)?.at };
  }

  supply(step, bus) {
    const source = this.map.source(step, bus);
    return source ? `Island ${source.tag}, fed by ${source.name}` : "No supply";
  }

  damage(step, name) {
    return this.map.frames[step].marks.filter((mark) => mark.name === name).map((mark) => mark.text);
  }

  // A long run on a large feeder keeps the numbers of only some steps.
  dated(step, lines) {
    const kept = step - (step % this.map.stride);
    return kept === step || !lines.length ? lines : [`At ${this.map.frames[kept].time}: ${lines.join("; ")}`];
  }

  // The supply and voltage of a bus, and how these of its loads are served.
  service(step, bus, loads) {
    const map = this.map, numbers = [];
    const [low, high] = ["vmin_pu", "vmax_pu"].map((name) => map.value(name, step, bus, map.buses));
    const [demand, served] = ["demand_kw", "served_kw"]
      .map((name) => loads.reduce((sum, load) => sum + map.value(name, step, load, map.loads), 0));
    if (low !== null) numbers.push(`Voltage ${[...new Set([low.toFixed(3), high.toFixed(3)])].join(" to ")} pu`);
    if (loads.length) numbers.push(`Served ${kw(served)} of ${kw(demand)}`);
    const short = loads.length && (served !== demand || !map.source(step, bus) || step % map.stride);
    const why = short && map.reason(step, bus) ? [`Why: ${map.reason(step, bus).text}`] : [];
    return [this.supply(step, bus), ...why, ...this.dated(step, numbers)];
  }

  // When a bus or a load went out and came back. Of many times, those around the step.
  history(step, owners, k) {
    const histories = this.map.histories;
    if (!histories) return [];
    const all = histories.different[histories[owners][k]], latest = all.findLastIndex(([first]) => first <= step);
    const from = clamp(latest - 1, 0, Math.max(all.length - MOST_INTERRUPTIONS, 0));
    const shown = all.slice(from, from + MOST_INTERRUPTIONS).map(([, text]) => text);
    if (shown.length < all.length) shown.push(`and ${all.length - shown.length} more`);
    return all.length ? shown : ["Never out in this run"];
  }

  busCard(step, bus) {
    const service = this.service(step, bus, this.loadsAt[bus]);
    return [`Bus ${this.map.buses[bus]}`, ...service, ...this.history(step, "of_bus", bus)];
  }

  loadCard(step, load) {
    const { loads, load_bus: { [load]: bus }, buses } = this.map, service = this.service(step, bus, [load]);
    return [loads[load], `Load at bus ${buses[bus]}`, ...service, ...this.history(step, "of_load", load)];
  }

  fixtureCard(step, k) {
    const { name, kind, bus, settings } = this.map.fixtures[k];
    const [, setting] = settings.findLast(([first]) => first <= step);
    return [name, `${kind} at bus ${this.map.buses[bus]}`, setting, ...this.service(step, bus, [])];
  }

  lineCard(step, line) {
    const map = this.map, [a, b] = map.ends[line], name = map.lines[line], open = map.frames[step].open.includes(line);
    const kind = map.isSwitch.has(line) ? (open ? "Open switch" : "Closed switch") : open ? "Open" : "Runs";
    const tap = map.fixtures.find((fixture) => fixture.name === name)?.settings.findLast(([first]) => first <= step);
    const lines = [name, `${kind} between ${map.buses[a]} and ${map.buses[b]}`, ...this.damage(step, name)];
    if (open) return lines;
    const [flow, loading] = ["p_kw", "loading"].map((key) => map.value(key, step, line, map.lines));
    const rated = loading ? `, ${Math.round(100 * loading)} % of its rating` : "";
    const carries = flow !== null && map.source(step, a) ? [`Carries ${kw(flow)}${rated}`] : [];
    return [...lines, this.supply(step, a), ...this.dated(step, carries), ...(tap?.slice(1) ?? [])];
  }

  deviceCard(step, k) {
    const map = this.map, device = map.devices[k], frame = map.frames[step], output = frame.device_kw[k];
    const lines = [device.name, `${KINDS[device.kind]} at bus ${map.buses[device.bus]}`, ...this.damage(step, device.name)];
    const forms = map.source(step, device.bus) === device;
    lines.push(forms ? `Forms island ${device.tag}` : this.supply(step, device.bus));
    if (output !== null) lines.push(output < 0 ? `Takes ${kw(-output)}` : output ? `Gives ${kw(output)}` : "Idle");
    if (device.kwh) lines.push(`${Math.round((100 * frame.stored_kwh[k]) / device.kwh)} % ${device.kind === "diesel" ? "of its fuel left" : "charged"} after this step`);
    return lines;
  }
}

// The item at the least distance, unless all are beyond reach. Of equals, the last.
function nearest(items, distance, reach) {
  let best;
  for (const item of items) {
    const away = distance(item);
    if (away <= reach) [best, reach] = [item, away];
  }
  return best;
}
