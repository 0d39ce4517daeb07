// Draws a chart of parts/chart.py, and lets the reader look up its values.

function baseOf(series, i) {
  return series.base === null ? 0 : series.base[i];
}

function paint(root, series) {
  if (series.hollow) return { fill: hatching(root, series.colour) };
  return { fill: series.colour, "fill-opacity": series.kind !== "band" ? 1 : series.solid ? 0.85 : 0.16 };
}

function swatch(root, series) {
  return (parent, x, y) => {
    if (series.kind === "points") {
      symbol(parent, series.symbol, x, y, series.colour, series);
    } else if (series.kind === "band" || series.kind === "bars") {
      svg(parent, "rect", { x: x - 9, y: y - 5, width: 18, height: 10, ...paint(root, series) });
    } else {
      stroke(parent, `M${x - 11} ${y}h22`, series.colour, series.width, DASHES[series.dash]);
    }
  };
}

const MARKS = {
  line(root, series, X, Y) {
    let d = "", pen = "M";
    series.y.forEach((value, i) => {
      const y = Y(value), ends = series.kind === "steps" ? [i, i + 1] : [i];
      if (y === null || X(series.x[i]) === null) return void (pen = "M");
      for (const end of ends) [d, pen] = [`${d}${pen}${X(series.x[end])} ${y}`, "L"];
    });
    stroke(root, d, series.colour, series.width, DASHES[series.dash]);
    for (let i = 1; series.arrows && i < series.x.length; i++) {
      const [x, y] = [X(series.x[i]), Y(series.y[i])], dx = x - X(series.x[i - 1]), dy = y - Y(series.y[i - 1]);
      const transform = `translate(${round(x - dx / 2)} ${round(y - dy / 2)}) rotate(${round((Math.atan2(dy, dx) * 180) / Math.PI)})`;
      if (Math.hypot(dx, dy) > 20) svg(root, "path", { d: "M6 0L-5 5V-5z", class: "arrow", fill: SOFT, transform });
    }
  },
  steps: (...all) => MARKS.line(...all),
  band(root, series, X, Y) {
    const boxes = series.y.map((value, i) => {
      const top = Y(value), bottom = Y(baseOf(series, i));
      if (top === null || bottom === null || top === bottom) return "";
      return `M${X(series.x[i])} ${top}H${X(series.x[i + 1])}V${bottom}H${X(series.x[i])}z`;
    });
    svg(root, "path", { d: boxes.join(""), ...paint(root, series) });
  },
  bars(root, series, X, Y) {
    const style = { ...paint(root, series), stroke: series.hollow ? series.colour : null };
    series.x.forEach((value, i) => {
      const from = X(baseOf(series, i)), to = X(value), y = Y(series.y[i]);
      if (from === null || to === null) return;
      const d = `M${from} ${y - series.width / 2}H${to}v${series.width}H${from}z`;
      svg(root, "path", { d, "stroke-width": 0.8, ...style });
      if (series.labels.length) {
        label(root, Math.max(from, to) + 6, y, series.labels[i], "start", { fill: INK });
      }
    });
  },
  points(root, series, X, Y) {
    const size = series.width * (series.x.length > 200 ? 0.35 : 0.5);
    series.x.forEach((value, i) => {
      const x = X(value), y = Y(series.y[i]);
      if (x === null || y === null) return;
      symbol(root, series.symbol, x, y, series.colour, { hollow: series.hollow, size });
    });
  },
};

function drawPlan(chart, root, width, top) {
  const [across, up] = ["x", "y"].map((key) =>
    chart.series.flatMap((series) => series[key]).reduce((a, b) => Math.max(a, b), 1e-3));
  const scale = Math.min((width - 24) / across, 440 / up), bottom = top + up * scale;
  const height = Math.ceil(bottom + 12);
  fill(root, null, { height, viewBox: `0 0 ${width} ${height}` });
  const X = (x) => (x === null ? null : round(width / 2 + (x - across / 2) * scale));
  const Y = (y) => (y === null ? null : round(bottom - y * scale));
  for (const series of chart.series) MARKS[series.kind](root, series, X, Y);
  labelPoints(chart, root, X, Y, width);
  return { root, X, Y, top, bottom };
}

function labelPoints(chart, root, X, Y, width) {
  const labelled = chart.series.filter((series) => series.kind === "points");
  const taken = chart.plan ? [] : labelled.flatMap((s) => s.x.map((x, i) => [X(x) - 4, Y(s.y[i]), 8]));
  for (const series of labelled) {
    series.labels.forEach((name, i) => name && tag(root, taken, X(series.x[i]), Y(series.y[i]), name, width));
  }
}

// Widens one of two scales about its middle, until a unit has as many pixels on both.
function equalScales(scales, pixels) {
  const unit = 1.08 * Math.max(...scales.map(({ low, high }, k) => (high - low) / pixels[k]));
  return scales.map(({ low, high }, k) => {
    const reach = { low: (low + high - unit * pixels[k]) / 2, high: (low + high + unit * pixels[k]) / 2 };
    return numberScale(reach, reach.low, reach.high, pixels[k] / 42);
  });
}

function drawChart(chart, width) {
  const root = canvasOf(width, 0), rows = chart.y.rows.length;
  const named = new Map(chart.series.filter((s) => s.name).map((s) => [s.name, s]));
  const entries = [...named].map(([name, series]) => ({ name, draw: swatch(root, series) }));
  const top = legend(root, entries, width) + 12;
  if (chart.plan) return drawPlan(chart, root, width, top);
  const paired = chart.series.some((s) => s.kind === "bars" && s.y.some((y) => y % 1));
  const tall = chart.equal_scales ? Math.min(width - 80, 380) : width < 500 ? 170 : 210;
  const bottom = top + (rows ? rows * (paired ? 38 : rows > 8 ? 21 : 30) : tall);
  const columns = chart.x.rows.map((name) => shorten(name, 110)); // these names stand upright
  const foot = bottom + columns.reduce((most, name) => Math.max(most, Math.ceil(textWidth(name)) - 10), 0);
  const height = foot + (chart.x.label ? 44 : 26);
  fill(root, null, { height, viewBox: `0 0 ${width} ${height}` });

  const extent = (key, kind) => chart.series.flatMap((series) =>
    series.kind === kind ? [...series[key], ...(series.base ?? [0])] : series[key]);
  let yScale = scaleOf(chart.y, extent("y", "band"), 6);
  const fitted = (text) => shorten(text, width * 0.45);
  const left = Math.max(chart.equal_scales ? 36 : 24, ...yScale.ticks.map(([, text]) => textWidth(fitted(text))))
    + (chart.y.label ? 30 : 12);
  const ends = chart.series.flatMap((series) => (series.kind === "bars" ? series.labels.map(textWidth) : []));
  const right = width - Math.max(20, ...ends.map((needed) => needed + 8));
  let xScale = scaleOf(chart.x, extent("x", "bars"), Math.max((right - left) / 68, 2));
  if (columns.length) {
    const every = Math.ceil((13 * columns.length) / (right - left));
    xScale = linear(-0.5, columns.length - 0.5, [...columns.entries()].filter(([k]) => k % every === 0));
  }
  if (chart.equal_scales) [xScale, yScale] = equalScales([xScale, yScale], [right - left, bottom - top]);
  const pixel = (scale, from, to) => (value) => {
    const at = value === null ? NaN : from + (to - from) * scale.share(value);
    return Number.isFinite(at) ? round(at) : null;
  };
  const X = pixel(xScale, left, right), Y = pixel(yScale, bottom, top);

  for (const [value, text] of yScale.ticks) {
    if (!paired && !ends.length) stroke(root, `M${left} ${Y(value)}H${right}`, FAINT, 1);
    label(root, left - 9, Y(value), fitted(text), "end", rows ? { fill: INK } : {});
  }
  for (const [value, text] of xScale.ticks) {
    if (rows || chart.equal_scales) stroke(root, `M${X(value)} ${top}V${bottom}`, FAINT, 1);
    stroke(root, `M${X(value)} ${bottom}v4`, DEAD, 1);
    if (columns.length) label(root, -bottom - 8, X(value), text, "end", { fill: INK, transform: "rotate(-90)" });
    else label(root, Math.min(X(value), width - textWidth(text) / 2), bottom + 14, text, "middle");
  }
  stroke(root, `M${left} ${bottom}H${right}`, DEAD, 1);
  if (chart.x.label) {
    const middle = Math.min((left + right) / 2, width - textWidth(chart.x.label) / 2);
    label(root, middle, foot + 34, chart.x.label, "middle");
  }
  if (chart.y.label) {
    label(root, -(top + bottom) / 2, 7, chart.y.label, "middle", { transform: "rotate(-90)" });
  }
  for (const series of chart.series) MARKS[series.kind](root, series, X, Y);
  labelPoints(chart, root, X, Y, width);
  return { root, X, Y, top, bottom };
}

// What can be looked up: each point or bar with a note, and each column of the curves.
function targetsOf(chart, { X, Y, top }) {
  const targets = [];
  for (const series of chart.series) {
    series.notes.forEach((note, i) => {
      const x = X(series.x[i]), y = Y(series.y[i]), bar = series.kind === "bars";
      const from = bar ? X(baseOf(series, i)) : x, lines = note.split("\n");
      const value = bar ? baseOf(series, i) : series.x[i];
      if (x !== null && y !== null) targets.push({ from, to: x, y, bar, lines, value });
    });
  }
  const curves = chart.series.filter((s) => !s.quiet && !["points", "bars"].includes(s.kind));
  if (curves.length) {
    const unit = /\((.*)\)/.exec(chart.y.label)?.[1] ?? "", first = curves[0];
    const isTime = chart.x.clock.length > 0;
    const text = (x) => (isTime ? localText(chart.x, x) : number(x));
    const edges = [...new Set(curves.flatMap((series) => series.x))].sort((a, b) => a - b);
    edges.forEach((from, i) => {
      const to = first.kind === "line" ? from : edges[i + 1];
      if (to === undefined) return;
      const span = from === to ? text(from) : `${text(from)} to ${text(to)}`;
      const lines = [isTime ? span : `${chart.x.label}: ${span}`];
      for (const series of curves) {
        const k = series.x.findLastIndex((x) => x <= from), value = series.y[k] ?? null;
        if (value === null) continue;
        const shown = series.kind === "band" ? value - baseOf(series, k) : value;
        lines.push(`${series.name || chart.y.label}: ${number(shown)} ${unit}`);
      }
      targets.push({ from: X(from), to: X(to), y: top, column: true, lines, value: from });
    });
  }
  return targets.sort((a, b) => (chart.y.rows.length && a.y - b.y) || a.from - b.from);
}

function nearestTarget(targets, x, y) {
  let best = null, least = Infinity;
  for (const target of targets) {
    const [from, to] = [target.from, target.to].sort((a, b) => a - b);
    const across = Math.abs(x - clamp(x, from, to)), away = Math.hypot(across, y - target.y);
    // A point wins over a bar, and a bar over a column.
    const score = target.column ? 100 + across : away > 14 ? Infinity : away + (target.bar ? 8 : 0);
    if (score < least) [best, least] = [target, score];
  }
  return best;
}

class ChartView {
  // `seek` is told the minute that the reader picks on an axis of time.
  constructor(chart, seek) {
    this.chart = chart;
    this.plot = byId(chart.name).querySelector(".plot");
    this.span = null;
    onResize(this.plot, () => this.draw());
    const point = (event) => this.show(nearestTarget(this.targets, ...pointerIn(this.plot, event)));
    const pick = () => this.shown && chart.x.clock.length && seek(this.shown.value);
    this.plot.onpointermove = point;
    this.plot.onclick = (event) => (point(event), pick());
    this.plot.onpointerleave = (event) => event.pointerType === "touch" || this.show(null);
    this.plot.onblur = () => this.show(null);
    this.plot.onkeydown = (event) => {
      const now = this.targets.indexOf(this.shown), last = this.targets.length - 1;
      const next = { ArrowRight: now + 1, ArrowLeft: now - 1, Home: 0, End: last }[event.key];
      if (event.key === "Enter") pick();
      if (next === undefined) return;
      event.preventDefault();
      this.show(this.targets[clamp(next, 0, last)]);
    };
  }

  draw() {
    this.drawing = drawChart(this.chart, widthOf(this.plot));
    this.targets = targetsOf(this.chart, this.drawing);
    this.cursor = svg(this.drawing.root, "path", { class: "cursor", fill: INK, opacity: 0.09 });
    this.pointer = stroke(this.drawing.root, "", INK, 1);
    this.plot.replaceChildren(this.drawing.root);
    if (this.span) this.markTime(...this.span);
  }

  // Shades the step that the map shows.
  markTime(fromMin, toMin) {
    if (!this.chart.x.clock.length) return;
    const { X, top, bottom } = this.drawing, from = X(fromMin), to = Math.max(X(toMin), from + 2);
    this.span = [fromMin, toMin];
    this.cursor.setAttribute("d", `M${from} ${top}H${to}V${bottom}H${from}z`);
  }

  show(target) {
    this.shown = target;
    this.pointer.setAttribute("d", "");
    if (!target) return hideTip();
    const x = (target.from + target.to) / 2, box = this.plot.getBoundingClientRect();
    const ring = `M${x - 9} ${target.y}a9 9 0 1 0 18 0a9 9 0 1 0-18 0`;
    const rule = `M${x} ${this.drawing.top}V${this.drawing.bottom}`;
    if (!target.bar) this.pointer.setAttribute("d", target.column ? rule : ring);
    showTip(target.lines, box.left + x, box.top + target.y);
  }

  picture() {
    return drawChart(this.chart, this.chart.wide ? 720 : 480).root;
  }
}
