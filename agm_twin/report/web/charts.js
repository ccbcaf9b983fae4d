// Plotly in the pages' style.
//   Kit.plot(element, traces, layout)  draws or redraws Plotly's own traces, with all text escaped
//                                      but a `hovertemplate`, which must hold no user's text
//   Kit.chart(element, spec)           draws or redraws a titled panel; see Chart.spec in charts.py.
//                                      Only title, unit, axis and traces are needed
"use strict";
(() => {
  const MUTED = "#5b6977";
  const RULE = "#e9edf1";
  const CONFIG = {
    responsive: true,
    displaylogo: false,
    typesetMath: false,
    showTips: false,
    modeBarButtons: [["toImage", "pan2d", "zoom2d", "autoScale2d"]],
  };
  const overTime = new Set();
  let zoom = null;

  const isPlain = (value) => value?.constructor === Object;

  function escaped(value) {
    if (typeof value === "string") {
      return value.replace(/[&<>]/g, (c) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[c]);
    }
    if (Array.isArray(value)) return value.map(escaped);
    if (!isPlain(value)) return value;
    const entries = Object.entries(value);
    return Object.fromEntries(entries.map(([k, v]) => [k, k === "hovertemplate" ? v : escaped(v)]));
  }

  function merged(base, extra) {
    const result = { ...base };
    for (const [key, value] of Object.entries(extra)) {
      result[key] = isPlain(value) && isPlain(base[key]) ? merged(base[key], value) : value;
    }
    return result;
  }

  function style() {
    const axis = { automargin: true, zeroline: false, title: { standoff: 8, font: { size: 12 } } };
    const font = { family: getComputedStyle(document.body).fontFamily, size: 12, color: MUTED };
    return {
      font,
      margin: { l: 48, r: 12, t: 12, b: 28 },
      paper_bgcolor: "#fff",
      plot_bgcolor: "#fff",
      xaxis: { ...axis, showgrid: false, linecolor: "#c5ced6", ticks: "outside", tickcolor: "#c5ced6", spikethickness: -2, spikecolor: "#c5ced6", spikedash: "solid" },
      yaxis: { ...axis, gridcolor: RULE, separatethousands: true, exponentformat: "none", ticklabelstandoff: 6 },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
      hoverlabel: { namelength: -1, bgcolor: "#fff", bordercolor: "#c5ced6", font: { ...font, color: "#22303c" } },
      modebar: { bgcolor: "#fff", color: "#aab4be", activecolor: MUTED },
      // On a touch screen a drag must scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      bargap: 0.3,
    };
  }

  Kit.plot = (element, traces, layout = {}) =>
    Plotly.react(element, escaped(traces), merged(style(), escaped(layout)), CONFIG);

  // One closed outline for each stretch without gaps, and an unseen line that answers the hover.
  function bandTraces({ name, x, y: high, low, fillcolor }, unit) {
    const outline = { x: [], y: [] };
    const add = (i, values) => (outline.x.push(x[i]), outline.y.push(values?.[i] ?? null));
    for (let start = 0, end = 0; start < x.length; start = ++end) {
      while (end < x.length && Number.isFinite(low[end]) && Number.isFinite(high[end])) end++;
      if (end === start) continue;
      for (let i = start; i < end; i++) add(i, high);
      for (let i = end - 1; i >= start; i--) add(i, low);
      add(start, null);
    }
    const shared = { name, legendgroup: name, mode: "lines", line: { width: 0, color: fillcolor } };
    const hovertemplate = `%{customdata:,} to %{y:,} ${unit}`;
    return [
      { ...shared, ...outline, fill: "toself", fillcolor, hoverinfo: "skip" },
      { ...shared, x, y: high, customdata: Array.from(low), showlegend: false, hovertemplate },
    ];
  }

  function tracesOf(spec, place) {
    const unit = escaped(spec.unit ?? "");
    return spec.traces.flatMap((given) => {
      const trace = given.x ? { ...given, x: place(given.x) } : given;
      if (trace.type === "band") return bandTraces(trace, unit);
      const hovertemplate = `${trace.text ? "%{text}: " : ""}%{y:,} ${unit}`;
      return [trace.hoverinfo === "skip" ? trace : { hovertemplate, ...trace }];
    });
  }

  // Seconds are shown in a unit that suits their span.
  function clock(spec) {
    const ends = spec.traces.flatMap(({ x }) => (x?.length ? [x[0], x[x.length - 1]] : []));
    const span = Math.max(...ends) - Math.min(...ends);
    const units = [[86400, "days", 4], [3600, "h", 3], [60, "min", 10]];
    const [size, name] = units.find(([size, , least]) => span >= size * least) ?? [1, "s"];
    return { name, place: (x) => Array.from(x, (seconds) => seconds / size) };
  }

  function marks(spec, place) {
    const shapes = [];
    const annotations = [];
    const label = { showarrow: false, font: { size: 11 } };
    for (const [text, y] of spec.limits ?? []) {
      const line = { color: "#d55e00", width: 1, dash: "dash" };
      shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line });
      const font = { size: 11, color: "#b54700" };
      annotations.push({ ...label, text, font, xref: "paper", x: 1, xanchor: "right", y, yanchor: "bottom" });
    }
    Array.from(place(spec.events?.at ?? [])).forEach((x, i) => {
      const line = { color: "#8794a1", width: 1, dash: "dot" };
      shapes.push({ type: "line", yref: "paper", x0: x, x1: x, y0: 0, y1: 1, line });
      const badge = { text: `${i + 1}`, hovertext: spec.events.text[i], bgcolor: RULE, borderpad: 2 };
      annotations.push({ ...label, ...badge, x, yref: "paper", y: 1, yanchor: "top", xanchor: "center" });
    });
    return { shapes, annotations };
  }

  function zoomTogether(plot) {
    if (overTime.has(plot)) return;
    overTime.add(plot);
    plot.on("plotly_relayout", (change) => {
      const reset = change["xaxis.autorange"] === true;
      if (!reset && !("xaxis.range[0]" in change)) return;
      zoom = reset ? null : [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      for (const other of overTime) {
        if (other === plot || !other.isConnected) continue;
        // Unlike relayout, this raises no event that would come back here.
        Plotly.update(other, {}, zoom ? { "xaxis.range": [...zoom] } : { "xaxis.autorange": true });
      }
    });
  }

  function panelParts(element) {
    if (!element.querySelector(".plot")) {
      element.classList.add("panel");
      const note = Kit.element("p", { className: "note" });
      element.append(Kit.element("h3"), note, Kit.element("div", { className: "plot" }));
    }
    return ["h3", ".note", ".plot"].map((selector) => element.querySelector(selector));
  }

  Kit.chart = (element, spec) => {
    const [heading, note, plot] = panelParts(element);
    heading.replaceChildren(spec.title, Kit.element("span", {}, spec.unit ? ` (${spec.unit})` : ""));
    note.textContent = spec.note ?? "";
    plot.style.height = `${spec.height ?? 300}px`;
    const seconds = spec.axis === "seconds" ? clock(spec) : null;
    const place = seconds?.place ?? ((x) => x);
    const xaxis = {
      time: { type: "date", hoverformat: "%a %-d %b %Y, %H:%M" },
      seconds: { type: "linear", title: { text: `Time (${seconds?.name})` }, hoverformat: ",.2f" },
      name: { type: "category", ticks: "" },
      number: { type: "linear" },
    }[spec.axis];
    if (spec.xTitle) xaxis.title = { text: spec.xTitle };
    if (spec.axis === "time" && zoom) xaxis.range = [...zoom];
    const layout = {
      xaxis,
      yaxis: { rangemode: spec.fromZero ? "tozero" : "normal" },
      hovermode: "x unified",
      showlegend: spec.traces.length > 1,
      ...marks(spec, place),
    };
    Kit.plot(plot, tracesOf(spec, place), merged(layout, spec.layout ?? {}));
    if (spec.axis === "time") zoomTogether(plot);
  };

  Kit.widgets.chart = Kit.chart;

  Kit.widgets.picker = (element, { labels, charts, first }) => {
    const byKey = new Map(charts.map(([key, spec]) => [JSON.stringify(key), spec]));
    const chosen = [...first];
    const nothing = { title: "Nothing to show for this choice", axis: "number", traces: [] };
    const draw = () => Kit.chart(element, Kit.unpack(byKey.get(JSON.stringify(chosen)) ?? nothing));
    const menus = labels.map((label, i) => {
      const options = [...new Set(charts.map(([key]) => key[i]))];
      return Kit.menu(label, options, chosen[i], (option) => ((chosen[i] = option), draw()));
    });
    element.append(Kit.element("div", { className: "controls" }, ...menus));
    draw();
  };
})();
