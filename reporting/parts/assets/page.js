// Starts the page, and saves its figures.

const PNG_SCALE = 4;

function download(blob, name) {
  const link = html(null, "a", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

async function save(root, name, format) {
  root.prepend(svg(null, "rect", { width: "100%", height: "100%", fill: "#fff" }));
  const text = new XMLSerializer().serializeToString(root), type = "image/svg+xml";
  if (format === "svg") return download(new Blob([text], { type }), name);
  const image = new Image();
  image.src = `data:${type};charset=utf-8,${encodeURIComponent(text)}`;
  await image.decode();
  const [width, height] = [image.width * PNG_SCALE, image.height * PNG_SCALE];
  const canvas = html(null, "canvas", { width, height });
  canvas.getContext("2d").drawImage(image, 0, 0, width, height);
  canvas.toBlob((blob) => download(blob, name));
}

function start(data) {
  const figures = new Map();
  const seek = (minute) => figures.get("map")?.seek(Math.floor(minute / data.map.step_min + 1e-6));
  const charts = data.charts.map((chart) => new ChartView(chart, seek));
  for (const view of charts) figures.set(view.chart.name, view);
  if (data.map) {
    figures.set("map", new Player(data.map, (...span) => charts.forEach((c) => c.markTime(...span))));
  }
  const safe = (text, filler) => text.replace(/[^\p{L}\p{N}_-]+/gu, filler).replace(/-$/, "").slice(0, 60);
  const fileName = (part, format) => `${safe(data.name, "_")}-${safe(part, "-")}.${format}`;
  listenToTables(data.tables, fileName);
  for (const button of document.querySelectorAll("[data-save]")) {
    const { of: name, save: format } = button.dataset;
    button.onclick = () => save(figures.get(name).picture(), fileName(name, format), format);
  }
  for (const scrolling of ["wheel", "touchmove"]) addEventListener(scrolling, hideTip);
  addEventListener("keydown", (event) => event.key === "Escape" && (figures.get("map")?.pick(null), hideTip()));
}

start(JSON.parse(byId("data").textContent));
