// Scales: each has `low`, `high`, `share(value)` from 0 to 1, and `ticks` as [value, text].

const MINUTES = [1 / 60, 1 / 12, 0.25, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440];
const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";

function clockText(minutes) {
  const seconds = Math.round(minutes * 60), day = Math.floor(seconds / 86400);
  const parts = [Math.floor(seconds / 3600) % 24, Math.floor(seconds / 60) % 60];
  if (seconds % 60) parts.push(seconds % 60);
  return parts.map((part) => String(part).padStart(2, "0")).join(":") + (day ? `+${day}d` : "");
}

// The local time at a minute of the run, which follows any change of the clocks.
function localText(axis, minutes) {
  const [, offset] = axis.clock.findLast(([from]) => from <= minutes) ?? axis.clock[0];
  return clockText(minutes + offset);
}

function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => decade * factor >= least * 0.999);
}

function multiples(step, low, high) {
  const found = [];
  for (let k = Math.ceil(low / step - 1e-9); k * step <= high + step * 1e-9; k++) {
    found.push(k * step + 0);
  }
  return found;
}

function linear(low, high, ticks) {
  return { low, high, ticks, share: (value) => (value - low) / (high - low) };
}

function timeScale(axis, most) {
  const least = (axis.high - axis.low) / most;
  const step = MINUTES.find((minutes) => minutes >= least) ?? 1440 * Math.ceil(least / 1440);
  const ticks = axis.clock.flatMap(([from, offset], i) => {
    const until = axis.clock[i + 1]?.[0] ?? Infinity;
    return multiples(step, from + offset, axis.high + offset)
      .map((local) => [local - offset, clockText(local)])
      .filter(([at]) => axis.low <= at && at < until);
  });
  return linear(axis.low, axis.high, ticks);
}

function logScale(least, greatest, most) {
  const low = Math.floor(Math.log10(least) + 1e-9);
  const high = Math.max(Math.ceil(Math.log10(greatest)), low + 1);
  const power = (n) => `10${n < 0 ? "⁻" : ""}` + [...`${Math.abs(n)}`].map((d) => SUPERSCRIPTS[d]).join("");
  const plain = low >= -3 && high <= 5;
  const ticks = multiples(Math.ceil((high - low) / (most + 1)), low, high);
  return {
    low: 10 ** low,
    high: 10 ** high,
    ticks: ticks.map((n) => [10 ** n, plain ? number(10 ** n) : power(n)]),
    share: (value) => (Math.log10(value) - low) / (high - low),
  };
}

function numberScale(axis, least, greatest, most) {
  const spare = (greatest - least) * 0.04 || Math.abs(least) * 0.05 || 1;
  const low = least === axis.low ? least : least - spare;
  const high = greatest === axis.high && greatest > low ? greatest : greatest + spare;
  const step = Math.max(roundStep((high - low) / most), axis.whole ? 1 : 0);
  const digits = clamp(-Math.floor(Math.log10(step) + 1e-9), 0, 12);
  const format = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  const text = (value) => value.toLocaleString("en-US", format).replace("-", "−");
  return linear(low, high, multiples(step, low, high).map((value) => [value, text(value)]));
}

// `most` is the number of ticks that there is room for.
function scaleOf(axis, values, most) {
  if (axis.rows.length) {
    return linear(axis.rows.length - 0.5, -0.5, axis.rows.map((name, row) => [row, name]));
  }
  if (axis.clock.length) return timeScale(axis, most);
  const known = [...values, axis.low, axis.high].filter((v) => v !== null && (!axis.log || v > 0));
  if (!known.length) known.push(1);
  const least = known.reduce((a, b) => Math.min(a, b)), greatest = known.reduce((a, b) => Math.max(a, b));
  return axis.log ? logScale(least, greatest, most) : numberScale(axis, least, greatest, most);
}
