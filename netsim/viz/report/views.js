// For each kind of view, the plotly traces and layout that draw it.
"use strict";

const INK = "#1f2933", MUTED = "#616e7c", FAINT = "#e4e7eb", BLUE = "#0072b2";
const SHADES = ["#ffffd9", "#fed976", "#fd8d3c", "#e31a1c", "#800026"].map((c, i) => [i / 4, c]);

// plotly reads tags and entities in any text, and %{...} in templates. So every label goes through
// `plain`, and none is ever put in a template.
const plain = (label) =>
  String(label).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const clipped = (label, room) => plain(label.length > room ? `${label.slice(0, room - 1)}…` : label);
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

function readable(value) {
  if (value === null) return "n/a";
  if (value && Math.abs(value) < 1e-4) return value.toExponential(1);
  return (Math.abs(value) >= 100 ? whole : short).format(value);
}

function withRange({ y, ranges }, at) {
  const known = ranges.filter(([low]) => low[at] !== null);
  const ends = known.map(([low, high]) => ` (${readable(low[at])} to ${readable(high[at])})`);
  return `<b>${readable(y[at])}</b>${ends.join("")}`;
}

const axis = (title, more) => ({
  title: { text: plain(title), standoff: 8 }, automargin: true, gridcolor: FAINT, zeroline: false,
  separatethousands: true, exponentformat: "B", ...more,
});
const rows = (labels, narrow, title = "") => axis(title, {
  tickvals: labels.map((_, at) => at), ticktext: labels.map((l) => clipped(l, narrow ? 16 : 44)),
  range: [labels.length - 0.5, -0.5], showgrid: false, fixedrange: true, ticklabelstandoff: 6,
});
const colourBar = (title, narrow) => ({
  title: { text: plain(title), side: narrow ? "top" : "right" }, thickness: 12, outlinewidth: 0,
  separatethousands: true, exponentformat: "B", len: narrow ? 0.95 : 0.7,
  ...(narrow && { orientation: "h", y: 1, yanchor: "bottom" }),
});
const canvas = (narrow) => ({
  height: narrow ? 420 : 600, xaxis: { visible: false }, yaxis: { visible: false, scaleanchor: "x" },
});

function lines({ xy, links }) {
  const along = (side) => links.flatMap(([one, other]) => [xy[one][side], xy[other][side], null]);
  return {
    x: along(0), y: along(1), mode: "lines", line: { color: MUTED, width: 0.6 },
    opacity: links.length > 500 ? 0.25 : 0.5,
    hoverinfo: "skip", showlegend: false,
  };
}

// A lasting id for each name lets plotly keep what the reader switched off in the legend.
const ids = new Map();
const idOf = (name) => ids.get(name) ?? ids.set(name, `s${ids.size}`).get(name);

const thereAndBack = (there, back = there) => [...there, ...[...back].reverse()];

function Curves({ x, series, x_title, y_title }, { narrow }) {
  const dated = typeof x[0] === "string";
  const common = (each, part) => ({
    x: each.x ?? x, uid: idOf(each.name) + part, legendgroup: idOf(each.name),
    visible: each.hidden ? "legendonly" : true,
  });
  const bands = series.flatMap((each) => each.ranges.filter(([low]) => !low.includes(null)).map(([low, high], at) => ({
    ...common(each, `band${at}`), x: thereAndBack(each.x ?? x),
    y: thereAndBack(high, low), mode: "lines",
    line: { width: low.length === 1 ? 10 : 0, color: `${each.colour}30` }, // one value has no area
    fill: "toself", fillcolor: `${each.colour}30`, hoverinfo: "skip", showlegend: false,
  })));
  const curves = series.map((each) => ({
    ...common(each, "line"), y: each.y, name: plain(each.name),
    mode: each.line === "none" ? "markers" : x.length < 16 || each.y.length === 1 ? "lines+markers" : "lines",
    line: { color: each.colour, width: 2, dash: each.line }, marker: { color: each.colour, size: 6 },
    text: each.y.map((_, at) => `${plain(each.name)}: ${withRange(each, at)}`),
    hovertemplate: "%{text}<extra></extra>",
  }));
  return [[...bands, ...curves], {
    hovermode: "x unified", showlegend: true,
    xaxis: axis(dated ? "" : x_title, {
      showgrid: false, ticks: "outside", tickcolor: FAINT, hoverformat: dated ? "%-d %b %Y" : ".6~g",
      nticks: narrow ? 4 : 0,
    }),
    yaxis: axis(y_title, { rangemode: "tozero", zeroline: true, zerolinecolor: MUTED }),
  }];
}

function Intervals({ labels, series, x_title, y_title, reference }, { narrow }) {
  const traces = series.flatMap((each, index) => {
    const y = labels.map((_, at) => at + 0.6 * ((index + 0.5) / series.length - 0.5));
    const common = { legendgroup: idOf(each.name), name: plain(each.name) };
    const dots = {
      ...common, x: each.y, y, mode: "markers", marker: { color: each.colour, size: 10 },
      text: labels.map((label, at) => `${plain(label)}<br>${common.name}: ${withRange(each, at)}`),
      hoverinfo: "text",
    };
    return [...each.ranges.map(([low, high]) => ({
      ...common, x: y.flatMap((_, at) => [low[at], high[at], null]),
      y: y.flatMap((row) => [row, row, null]), mode: "lines",
      line: { color: each.colour, width: 2.5 }, hoverinfo: "skip", showlegend: false,
    })), dots];
  });
  const mark = { type: "line", x0: reference, x1: reference, yref: "paper", y0: 0, y1: 1 };
  return [traces, {
    height: 110 + labels.length * (22 + 14 * series.length), showlegend: series.length > 1,
    xaxis: axis(x_title), yaxis: rows(labels, narrow, y_title),
    shapes: reference === null ? [] : [{ ...mark, layer: "below", line: { color: MUTED, width: 1 } }],
  }];
}

const point = (...pairs) => pairs.map(([name, shown]) => `${plain(name)}: ${shown}`).join("<br>");

function Heatmap({ x, y, z, x_title, y_title, z_title }, { narrow }) {
  const [columns, lanes] = [x, y].map((values) =>
    values.map((value) => plain(typeof value === "number" ? +value.toPrecision(5) : value)));
  const ticks = (title, names) => {
    const tickvals = [...names.keys()].filter((at) => at % Math.ceil(names.length / 12) === 0);
    return axis(title, { tickvals, ticktext: tickvals.map((at) => names[at]), showgrid: false });
  };
  const text = z.map((row, j) => row.map((value, i) =>
    point([x_title, columns[i]], [y_title, lanes[j]], [z_title, `<b>${readable(value)}</b>`])));
  return [[{
    type: "heatmap", z, text, hoverinfo: "text", colorscale: SHADES, xgap: 1, ygap: 1,
    colorbar: colourBar(z_title, narrow),
  }], { xaxis: ticks(x_title, columns), yaxis: ticks(y_title, lanes) }];
}

function Scatter({ x, y, z, x_title, y_title, z_title }, { narrow }) {
  const named = [[x_title, x], [y_title, y], ...(z ? [[z_title, z]] : [])];
  const shading = z
    ? { color: z, colorscale: SHADES, colorbar: colourBar(z_title, narrow), line: { color: MUTED, width: 0.5 } }
    : { color: BLUE, opacity: x.length > 300 ? 0.35 : 0.75 };
  return [[{
    x, y, mode: "markers", marker: { size: x.length > 300 ? 5 : 9, ...shading }, hoverinfo: "text",
    text: x.map((_, at) => point(...named.map(([name, values]) => [name, readable(values[at])]))),
  }], { xaxis: axis(x_title), yaxis: axis(y_title) }];
}

// Polygons, or else circles at `xy`, or else bars. The scale is the same on every day.
function Places(view, { frame, perHead, narrow, side }) {
  const { labels, population, shapes, xy } = view;
  const scaled = (row) => perHead
    ? row.map((value, at) => (population[at] ? (1e5 * value) / population[at] : null))
    : row;
  const values = scaled(view.values[frame]);
  const top = Math.max(...scaled(view.peaks)) || 1;
  const unit = view.unit + (perHead ? " per 100,000" : "");
  const text = labels.map((label, at) => `${plain(label)}<br>${unit}: <b>${readable(values[at])}</b>`);
  const hover = { text, hoverinfo: "text" };
  // The shades change fastest near zero, or one hot spot would leave the rest blank.
  const colorscale = SHADES.map(([at, shade]) => [at ** 1.8, shade]);
  const shading = { colorscale, colorbar: colourBar(unit, narrow) };
  const line = { color: MUTED, width: labels.length > 300 ? 0.2 : 0.6 };
  if (shapes) {
    const locations = labels.map((_, at) => `p${at}`);
    const polygons = { type: "choropleth", geojson: shapes, locations, marker: { line }, ...hover };
    // Where nobody lives there is no rate, and plotly would leave a hole.
    const empty = {
      ...polygons, z: values.map((value) => (value === null ? 0 : null)), showscale: false,
      colorscale: [[0, FAINT], [1, FAINT]],
    };
    const shaded = { ...polygons, z: values, zmin: 0, zmax: top, ...shading };
    return [values.includes(null) ? [empty, shaded] : [shaded], {
      height: canvas(narrow).height,
      geo: {
        visible: false, projection: { type: "equirectangular" },
        lonaxis: { range: [-0.01, shapes.bbox[2] + 0.01] },
        lataxis: { range: [-0.01, shapes.bbox[3] + 0.01] },
      },
    }];
  }
  if (xy) {
    const largest = population && Math.max(...population);
    const widest = Math.min(44, (0.75 * side) / Math.sqrt(labels.length));
    const size = labels.map((_, at) => widest * (largest ? 0.3 + 0.7 * Math.sqrt(population[at] / largest) : 0.7));
    return [[lines(view), {
      x: xy.map((at) => at[0]), y: xy.map((at) => at[1]), hovertext: text, hoverinfo: "text",
      mode: labels.length > 30 ? "markers" : "markers+text", textposition: "top center",
      text: labels.map((label) => clipped(label, 20)), cliponaxis: false,
      marker: { size, color: values, cmin: 0, cmax: top, opacity: 1, line, ...shading },
    }], canvas(narrow)];
  }
  return [[{
    type: "bar", orientation: "h", x: values, y: labels.map((_, at) => at), textposition: "none",
    marker: { color: view.colour }, ...hover,
  }], {
    height: 90 + 26 * labels.length, xaxis: axis(unit, { range: [0, 1.03 * top] }),
    yaxis: rows(labels, narrow),
  }];
}

function PlacedPeople(view, { frame, narrow, side }) {
  const { labels, xy, changes, states, colours } = view;
  const now = labels.map(() => 0);
  for (const [day, person, state] of changes) if (day <= frame) now[person] = state;
  const size = Math.max(4, Math.min(14, (0.3 * side) / Math.sqrt(labels.length)));
  const used = [...new Set([0, ...changes.map((change) => change[2])])].sort((a, b) => a - b);
  const dots = used.map((state) => {
    const here = [...now.keys()].filter((person) => now[person] === state);
    // An empty trace would drop out of the legend, and the picture would jump.
    const along = (side) => (here.length ? here.map((person) => xy[person][side]) : [null]);
    return {
      x: along(0), y: along(1), mode: "markers", hoverinfo: "text",
      name: `${plain(states[state])} (${readable(here.length)})`,
      text: here.map((person) => `${plain(labels[person])}: <b>${plain(states[state])}</b>`),
      marker: { color: colours[state], size, line: { color: "white", width: 0.5 } },
    };
  });
  return [[lines(view), ...dots], { ...canvas(narrow), showlegend: true }];
}

const VIEWS = { Curves, Intervals, Heatmap, Scatter, Places, PlacedPeople };
