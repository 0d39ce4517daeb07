// Shapes, text and the tooltip. Names only ever become text nodes, never markup.

const INK = "#1F2933", SOFT = "#56616C", FAINT = "#E6E9EC", RED = "#D55E00", DEAD = "#8A949E";
const FONT = 'Helvetica, Arial, "Liberation Sans", sans-serif';
const DASHES = {
  solid: null, dashed: "6 3", dotted: "2 2.5", dashdot: "8 3 2 3", long: "14 4", dashdotdot: "8 2 2 2 2 2",
};
const SYMBOLS = {
  circle: "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
  square: "M-4-4h8v8h-8z",
  up: "M0-5.5L5.5 4H-5.5z",
  down: "M0 5.5L5.5-4H-5.5z",
  diamond: "M0-5.5L5.5 0L0 5.5L-5.5 0z",
  plus: "M-2-6h4v4h4v4h-4v4h-4v-4h-4v-4h4z",
  cross: "M0-2.6l3-3l2.6 2.6l-3 3l3 3l-2.6 2.6l-3-3l-3 3l-2.6-2.6l3-3l-3-3l2.6-2.6z",
};

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const round = (value) => Math.round(value * 10) / 10;

function fill(node, parent, attributes, text) {
  for (const [key, value] of Object.entries(attributes)) {
    if (value !== null && value !== undefined) node.setAttribute(key, value);
  }
  // XML has no place for control characters.
  if (text !== undefined) node.textContent = text.replace(/[\0-\x1f\ufffe\uffff]/g, " ");
  parent?.append(node);
  return node;
}

function svg(parent, tag, attributes = {}, text = undefined) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  return fill(node, parent, attributes, text);
}

function html(parent, tag, attributes = {}, text = undefined) {
  return fill(document.createElement(tag), parent, attributes, text);
}

function canvasOf(width, height) {
  const viewBox = `0 0 ${width} ${height}`;
  return svg(null, "svg", { width, height, viewBox, "font-family": FONT, "font-size": 12 });
}

function label(parent, x, y, text, anchor = "start", attributes = {}) {
  const place = { x: round(x), y: round(y + 4), "text-anchor": anchor };
  return svg(parent, "text", { ...place, fill: SOFT, ...attributes }, text);
}

function stroke(parent, d, colour, width, dash = null) {
  const style = { stroke: colour, "stroke-width": width, "stroke-dasharray": dash };
  return svg(parent, "path", { d, fill: "none", "stroke-linejoin": "round", ...style });
}

function symbol(parent, shape, x, y, colour, { hollow = false, size = 1 } = {}) {
  return svg(parent, "path", {
    d: SYMBOLS[shape],
    transform: `translate(${round(x)} ${round(y)}) scale(${size})`,
    fill: hollow ? "#fff" : colour,
    stroke: hollow ? colour : "#fff",
    "stroke-width": hollow ? 1.5 : 0.7,
  });
}

let patterns = 0;

function hatching(root, colour) {
  const id = `hatch${patterns++}`;
  const tile = { width: 5, height: 5 };
  const turned = { patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" };
  const pattern = svg(svg(root, "defs"), "pattern", { id, ...tile, ...turned });
  svg(pattern, "rect", { ...tile, fill: colour, opacity: 0.12 });
  svg(pattern, "rect", { width: 1.2, height: 5, fill: colour, opacity: 0.6 });
  return `url(#${id})`;
}

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `12px ${FONT}`;
const textWidth = (text) => ruler.measureText(text).width;

function shorten(text, width) {
  if (textWidth(text) <= width) return text;
  const letters = [...text];
  let keep = Math.min(letters.length >> 1, 100);
  const cut = () => letters.slice(0, keep).join("") + "…" + letters.slice(-keep).join("");
  while (keep > 1 && textWidth(cut()) > width) keep--;
  return cut();
}

// A name beside a point, unless it would cover one of those in `taken`.
function tag(parent, taken, x, y, name, width, colour = INK) {
  const text = shorten(name, 170), room = textWidth(text) * 0.92;
  for (const [u, v] of [[x + 10, y - 9], [x - 10 - room, y - 9], [x + 10, y + 11], [x - 10 - room, y + 11]]) {
    const covers = taken.some(([a, b, w]) => u < a + w && a < u + room && Math.abs(v - b) < 12);
    if (covers || u < 0 || u + room > width) continue;
    taken.push([u, v, room]);
    const halo = { stroke: "#fff", "stroke-width": 3, "paint-order": "stroke", "pointer-events": "none" };
    return label(parent, u, v, text, "start", { fill: colour, "font-size": 11, ...halo });
  }
}

// Lays out entries {name, draw(parent, x, y)} in as many lines as they need. Returns the height.
function legend(parent, entries, width, top = 0) {
  let x = 0, y = top + 12;
  for (const entry of entries) {
    const name = shorten(entry.name, width - 30), needed = 26 + textWidth(name);
    if (x && x + needed > width) [x, y] = [0, y + 19];
    entry.draw(parent, x + 11, y);
    label(parent, x + 26, y, name, "start", { fill: INK });
    x += needed + 14;
  }
  return entries.length ? y + 12 - top : 0;
}

function number(value) {
  const size = Math.abs(value);
  if (size && size < 1e-3) return value.toExponential(1);
  const digits = size >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return (value + 0).toLocaleString("en-US", digits);
}

const kw = (value) => `${number(Math.abs(value) < 100 ? round(value) : Math.round(value))} kW`;

// The first line is the title. x and y are in the window. The tip then scrolls with the page.
function showTip(lines, x, y, below = false) {
  const tip = byId("tip"), texts = [...tip.children].map((line) => line.textContent);
  if (texts.join("\n") !== lines.join("\n")) { // a screen reader would say it again
    tip.replaceChildren(...lines.map((line) => html(null, "div", {}, line)));
  }
  const { width, height } = tip.getBoundingClientRect();
  const room = document.documentElement.clientWidth;
  const left = clamp(x + 14 + width > room ? x - 14 - width : x + 14, 4, room - width - 4);
  const top = y + 14 + height > innerHeight && !below ? Math.max(y - 14 - height, 4) : y + 14;
  tip.style.transform = `translate(${Math.round(left + scrollX)}px, ${Math.round(top + scrollY)}px)`;
}

// When the pointer leaves something, the tip goes back to what the reader has picked on the map.
let showPickedCard = () => false;
const hideTip = () => showPickedCard() || byId("tip").replaceChildren();

function pointerIn(node, event) {
  const box = node.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
}

const PAPER_WIDTH = 670; // pixels, inside the margins of A4 or Letter
let printing = false;
addEventListener("beforeprint", () => (printing = true));
addEventListener("afterprint", () => (printing = false));
const widthOf = (node) => (printing ? PAPER_WIDTH : Math.max(node.clientWidth, 200));

// Draws now, and again for a new width or for paper.
function onResize(node, redraw) {
  let width = node.clientWidth;
  redraw();
  for (const change of ["beforeprint", "afterprint"]) addEventListener(change, redraw);
  new ResizeObserver(() => {
    if (node.clientWidth === width) return;
    width = node.clientWidth;
    requestAnimationFrame(redraw);
  }).observe(node);
}
