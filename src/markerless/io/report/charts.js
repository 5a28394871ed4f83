// The charts, by Plotly.
"use strict";

const SIDES = { left: "212,61,61", right: "36,104,200" };
const PLAIN = "70,80,100";
const CONFIG = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
const MARGIN = { l: 124, r: 10, t: 8, b: 40, autoexpand: false };
const MAX_POINTS = 700;
const AXIS = { gridcolor: "#eceef3", zerolinecolor: "#d5d9e2", ticks: "outside", ticklen: 4, tickcolor: "#fff" };
const FONT = { family: "system-ui, sans-serif", size: 12, color: "#434b5c" };

// Plotly interprets HTML tags in its texts, so a user's text is escaped.
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const words = (name) => name.replaceAll("_", " ");

// A line with a band about it. A null in `x` is a gap, across which the band must not be filled.
function banded({ x, y, low, high }, name, color, axes) {
  const outline = { x: [], y: [] };
  for (let start = 0, end = 0; end <= x.length; end++) {
    if (end < x.length && x[end] !== null) continue;
    outline.x.push(...x.slice(start, end), ...x.slice(start, end).reverse(), null);
    outline.y.push(...high.slice(start, end), ...low.slice(start, end).reverse(), null);
    start = end + 1;
  }
  return [
    { ...outline, ...axes, mode: "none", fill: "toself", fillcolor: `rgba(${color},0.17)`, hoverinfo: "skip" },
    { x, y, ...axes, name, mode: "lines", line: { color: `rgb(${color})`, width: 1.5 }, yhoverformat: ".1f" },
  ];
}

// A person's values in a span of time. Of many samples, the lowest and highest in each bucket are kept.
function series(person, [from, to], valueAt, bandAt) {
  const first = person.before(from);
  const end = Math.min(person.before(to) + 2, person.times.length);
  const bucket = Math.ceil((2 * (end - first)) / MAX_POINTS);
  const found = { x: [], y: [], low: [], high: [] };
  const add = (...values) => Object.values(found).forEach((list, i) => list.push(values[i] ?? null));
  for (let start = first, i = first; start < end; start = i) {
    if (start > first && person.segments[start] !== person.segments[start - 1]) add();
    let lowest = start;
    let highest = start;
    for (; i < Math.min(start + bucket, end) && person.segments[i] === person.segments[start]; i++) {
      if (valueAt(i) < valueAt(lowest)) lowest = i;
      if (valueAt(i) >= valueAt(highest)) highest = i;
    }
    for (const kept of new Set([Math.min(lowest, highest), Math.max(lowest, highest)])) add(person.times[kept], valueAt(kept), ...bandAt(kept));
  }
  return found;
}

// Angles, the joints' expected error and the actions, over one axis of time.
class Timeline {
  constructor(data, seek) {
    [this.plot, this.cursor] = ["angles", "cursor"].map((id) => document.getElementById(id));
    Object.assign(this, { data, seek, whole: [0, data.duration || data.step] });
    this.span = this.whole;
    const kinds = [...new Set(data.model.angles.map((name) => name.replace(/^(left|right)_/, "")))];
    this.choices = ["knee_flexion", "hip_flexion", "elbow_flexion"].map((chosen, row) => {
      const select = document.getElementById("choices").appendChild(document.createElement("select"));
      select.append(...kinds.map((kind) => new Option(words(kind), kind, false, kind === chosen)));
      select.ariaLabel = `Angle ${row + 1}`;
      select.addEventListener("change", () => this.draw());
      return select;
    });
    new ResizeObserver(() => this.point(this.time)).observe(this.plot);
  }

  async follow(person) {
    const first = !this.person;
    this.person = person;
    await this.draw();
    if (!first) return;
    this.plot.on("plotly_click", ({ event }) => {
      const [from, to] = this.span;
      const fraction = (event.clientX - this.plot.getBoundingClientRect().left - MARGIN.l) / this.width();
      this.seek(from + fraction * (to - from));
    });
    this.plot.on("plotly_doubleclick", () => this.draw(this.whole));
    this.plot.on("plotly_relayout", (change) => "xaxis.range[0]" in change && this.draw([...this.plot.layout.xaxis.range]));
  }

  width() {
    return this.plot.clientWidth - MARGIN.l - MARGIN.r;
  }

  // Moves the cursor. One that leaves a zoomed span takes the span along.
  point(time, along = false) {
    const length = this.span[1] - this.span[0];
    this.time = time;
    if (along && (time < this.span[0] || time > this.span[1])) {
      const from = Math.max(Math.min(time - 0.1 * length, this.whole[1] - length), 0);
      this.draw([from, from + length]);
    }
    const fraction = (time - this.span[0]) / length;
    this.cursor.hidden = !(fraction >= 0 && fraction <= 1.0001);
    this.cursor.style.transform = `translateX(${MARGIN.l + fraction * this.width()}px)`;
  }

  angleTraces(kind, yaxis) {
    const { person, data: { model: { angles } } } = this;
    return [...Object.entries(SIDES), ["", PLAIN]].flatMap(([side, color]) => {
      const hinge = angles.indexOf(side ? `${side}_${kind}` : kind);
      const degrees = (i) => (person.angle(i, hinge) * 180) / Math.PI;
      const band = (i) => [-1, 1].map((sign) => degrees(i) + sign * person.angleSigmas[i * angles.length + hinge]);
      return hinge < 0 ? [] : banded(series(person, this.span, degrees, band), side || words(kind), color, { yaxis });
    });
  }

  draw(span = this.span) {
    this.span = span;
    const { person } = this;
    const events = this.data.events.filter((event) => event.person === person.id);
    const rows = this.choices.map(({ value }, row) => ({ title: `${words(value)} (°)`, height: 3, traces: this.angleTraces(value, `y${row + 1}`) }));
    const errors = ["mean", "worst joint"].map((name, column) => {
      const { x, y } = series(person, span, (i) => person.jointSigmas[2 * i + column], () => []);
      return { x, y, name, yaxis: "y4", mode: "lines", line: { color: `rgba(${PLAIN},${1 - column / 2})`, width: 1.3 }, yhoverformat: ".0f" };
    });
    rows.push({ title: "error (mm)", height: 1.8, traces: errors, axis: { rangemode: "tozero" } });
    if (events.length) {
      const x = events.flatMap(({ start, end }) => [start, end, null]);
      const y = events.flatMap(({ label }) => [label, label, null]);
      const bars = { x, y, yaxis: "y5", mode: "lines", line: { color: "#3f9d6b", width: 9 }, hoverinfo: "none" };
      const count = new Set(y).size - 1;
      rows.push({ height: 0.4 * count + 0.3, traces: [bars], axis: { type: "category", range: [-0.5, count - 0.5], dtick: 1 } });
    }
    const layout = { margin: MARGIN, font: FONT, showlegend: false, hovermode: "x", hoverdistance: -1 };
    layout.xaxis = { ...AXIS, range: [...span], anchor: `y${rows.length}`, title: { text: "time (s)" }, zeroline: false, hoverformat: ".2f" };
    const total = rows.reduce((sum, row) => sum + row.height, 0);
    let top = total;
    rows.forEach(({ title, height, axis }, row) => {
      const domain = [Math.max(top - height, 0) / total, (top - 0.25) / total];
      layout[`yaxis${row ? row + 1 : ""}`] = { ...AXIS, ...axis, domain, fixedrange: true, title: { text: title, font: { size: 12 } } };
      top -= height;
    });
    this.point(this.time);
    return Plotly.react(this.plot, rows.flatMap((row) => row.traces), layout, CONFIG);
  }
}

function drawResiduals(plot, { cameras, duration }, title = "residual (px)") {
  const traces = cameras.filter((camera) => camera.times).map(({ name, times, residuals }) => (
    { x: times, y: residuals, name: literal(name), mode: "lines", line: { width: 1.3 }, yhoverformat: ".1f" }
  ));
  const layout = { margin: { l: 50, r: 10, t: 14, b: 40 }, font: FONT, showlegend: true, hovermode: "x" };
  layout.xaxis = { ...AXIS, range: [0, duration], fixedrange: true, title: { text: "time (s)" }, hoverformat: ".2f" };
  layout.yaxis = { ...AXIS, rangemode: "tozero", fixedrange: true, title: { text: title } };
  return Plotly.newPlot(plot, traces, layout, CONFIG);
}

function drawGait(plot, { curves: { percent, ...curves } }) {
  const names = ["hip_flexion_deg", "knee_flexion_deg", "ankle_dorsiflexion_deg"];
  const layout = { margin: { l: 50, r: 10, t: 8, b: 40 }, font: FONT, showlegend: false, hovermode: "x" };
  layout.grid = { rows: 1, columns: names.length, pattern: "independent", xgap: 0.25 };
  const traces = names.flatMap((name, column) => {
    const n = column ? column + 1 : "";
    layout[`xaxis${n}`] = { ...AXIS, range: [0, 100], fixedrange: true, title: { text: "gait cycle (%)" } };
    layout[`yaxis${n}`] = { ...AXIS, fixedrange: true, title: { text: words(name).replace("deg", "(°)"), standoff: 4 } };
    return Object.entries(SIDES).filter(([side]) => curves[name]?.[side]).flatMap(([side, color]) => {
      const { mean, sd } = curves[name][side];
      const [low, high] = [-1, 1].map((sign) => mean.map((value, i) => value + sign * (sd?.[i] ?? 0)));
      return banded({ x: percent, y: mean, low, high }, side, color, { xaxis: `x${n}`, yaxis: `y${n}` });
    });
  });
  if (traces.length) return Plotly.newPlot(plot, traces, layout, CONFIG);
  plot.textContent = "The walk holds no whole cycle, so there are no curves.";
}
