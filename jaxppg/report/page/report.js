"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const details = new Map(data.details);
const panel = document.getElementById("recording");
const INK = "#1f6f8b";
const STATES = { p: "pulse", m: "motion", n: "no_pulse", f: "flat", x: "missing" };
const BEATS = {
  ok: "#2a9d8f", motion: "#e9a23b", low_quality: "#8d99ae", ectopic: "#d1495b",
  outlier: "#7b2cbf", irregular: "#3a86ff", incorrigible: "#9c6644", gap: "#1c2530",
};

// Text only ever goes in through textContent, so no name can become markup.
function add(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const node = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function range(values, fromZero = false) {
  const known = values.filter((value) => value !== null);
  if (!known.length) return [0, 1];
  const low = Math.min(...known), high = Math.max(...known), margin = 0.08 * (high - low) + 1;
  return [fromZero ? 0 : low - margin, high + margin];
}

function ticks([low, high], count) {
  const rough = (high - low) / count, size = 10 ** Math.floor(Math.log10(rough));
  const step = size * [1, 2, 5, 10].find((factor) => factor * size >= rough);
  const found = [];
  for (let at = Math.ceil(low / step) * step; at <= high; at += step) found.push(+at.toPrecision(6));
  return found;
}

function chart(title, xRange, yRange, { wide = true, height = 150, yTicks = true } = {}) {
  const width = wide ? 1060 : 345, left = 50, top = 22, bottom = height - 22;
  const svg = add(panel, "svg", { viewBox: `0 0 ${width} ${height}`, class: wide ? "wide" : "", role: "img", "aria-label": title });
  const x = (value) => left + ((value - xRange[0]) / (xRange[1] - xRange[0])) * (width - left - 14);
  const y = (value) => bottom - ((value - yRange[0]) / (yRange[1] - yRange[0])) * (bottom - top);
  add(svg, "text", { x: left, y: 14, "font-weight": 600 }, title);
  for (const at of ticks(xRange, wide ? 12 : 5)) add(svg, "text", { x: x(at), y: height - 6, "text-anchor": "middle" }, at);
  for (const at of yTicks ? ticks(yRange, 4) : []) {
    add(svg, "line", { x1: left, x2: width - 14, y1: y(at), y2: y(at), stroke: "#e8ebef" });
    add(svg, "text", { x: left - 5, y: y(at) + 4, "text-anchor": "end" }, at);
  }
  return {
    line(xs, ys, stroke = INK) {
      const move = (i) => (i && ys[i - 1] !== null ? "L" : "M");
      const d = ys.map((value, i) => (value === null ? "" : `${move(i)}${x(xs[i])} ${y(value)}`)).join("");
      add(svg, "path", { d, fill: "none", stroke, "stroke-width": 1.3 });
    },
    dots(xs, ys, fill = INK, r = 2) {
      ys.forEach((value, i) => value !== null && add(svg, "circle", { cx: x(xs[i]), cy: y(value), r, fill }));
    },
    band(from, to, fill) {
      add(svg, "rect", { x: x(from), width: x(to) - x(from), y: top, height: bottom - top, fill, "shape-rendering": "crispEdges" });
    },
  };
}

function key(colours) {
  const row = add(panel, "p", { class: "key wide" });
  for (const [name, colour] of Object.entries(colours)) {
    const entry = add(row, "span");
    add(entry, "i", { style: `background:${colour}` });
    entry.append(name);
  }
}

function drawNight(night) {
  const [unit, seconds] = night.duration > 7200 ? ["hours", 3600] : ["minutes", 60];
  const span = [0, night.duration / seconds], scaled = (times) => times.map((time) => time / seconds);
  chart(`Heart rate (bpm) by ${unit}`, span, range(night.rate[1])).line(scaled(night.rate[0]), night.rate[1]);
  const rmssd = chart("RMSSD (ms)", span, range(night.rmssd[1], true));
  rmssd.line(scaled(night.rmssd[0]), night.rmssd[1]);
  rmssd.dots(scaled(night.rmssd[0]), night.rmssd[1]);
  const strip = chart("State of the signal", span, [0, 1], { height: 64, yTicks: false }), step = span[1] / night.states.length;
  [...night.states].forEach((state, i) => strip.band(i * step, (i + 1) * step, data.colours[STATES[state]]));
  key(data.colours);
}

function drawShapes(night) {
  const small = { wide: false, height: 250 }, both = range(night.poincare.flat());
  const poincare = chart("Poincaré plot (ms): next NN by NN", both, both, small);
  poincare.line(both, both, "#c4cad3");
  poincare.dots(...night.poincare, INK + "88");
  const spectrum = chart("Spectrum (ms²/Hz) by Hz; LF, HF shaded", [0, 0.5], range(night.spectrum, true), small);
  spectrum.band(0.04, 0.15, "#e9a23b22");
  spectrum.band(0.15, 0.4, "#2a9d8f22");
  spectrum.line(night.spectrum.map((_, i) => i / 200), night.spectrum);
  const pulse = chart("Pulse template and quartiles, by seconds", [-0.25, 0.75], [0, 100], { ...small, yTicks: false });
  night.template.forEach((row, rank) => pulse.line(row.map((_, i) => i / 40 - 0.25), row, rank === 1 ? INK : "#b5ccd4"));
}

function drawStretches(night) {
  for (const { kind, start, hz, signal, beats } of night.stretches) {
    const raw = chart(`Raw signal from ${start} s (${kind}), by seconds`, [0, signal.length / hz], [-5, 105], { yTicks: false });
    raw.line(signal.map((_, i) => i / hz), signal, "#46515e");
    for (const [time, status] of beats) raw.dots([time], [signal[Math.round(time * hz)] ?? 50], BEATS[status], 4.5);
  }
  key(BEATS);
}

function show(row) {
  const name = row.cells[0].textContent, night = details.get(name);
  document.querySelector("#nights .chosen")?.classList.remove("chosen");
  row.classList.add("chosen");
  document.getElementById("chosen").textContent = `Recording ${name}`;
  panel.replaceChildren();
  add(panel, "p", { class: "wide" }, night ? night.notes.join("; ") : "It has no result: see the failures below.");
  if (night) [drawNight, drawShapes, drawStretches].forEach((draw) => draw(night));
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0], ascending = heading.ariaSort !== "ascending";
  const cell = (row) => row.cells[heading.cellIndex].textContent;
  const order = (a, b) => (isNaN(a - b) ? a.localeCompare(b, undefined, { numeric: true }) : a - b);
  const rows = [...body.rows].sort((a, b) => !cell(a) - !cell(b) || (ascending ? 1 : -1) * order(cell(a), cell(b)));
  for (const other of heading.parentNode.cells) other.ariaSort = null;
  heading.ariaSort = ascending ? "ascending" : "descending";
  body.append(...rows);
}

for (const heading of document.querySelectorAll("th")) {
  heading.onclick = () => sortBy(heading);
  heading.onkeydown = (event) => event.key === "Enter" && sortBy(heading);
}
const nights = [...document.querySelectorAll("#nights tbody tr")];
for (const row of nights) row.onclick = () => show(row);
document.getElementById("filter").oninput = ({ target }) => {
  for (const row of nights) row.hidden = !row.textContent.toLowerCase().includes(target.value.toLowerCase());
};
if (nights.length) show(nights.find((row) => details.has(row.cells[0].textContent)) ?? nights[0]);
