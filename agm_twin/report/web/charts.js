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
    doubleClick: "autosize",
    locale: "en-GB",
    locales: { "en-GB": { format: { dayMonth: "%-d %b", dayMonthYear: "%-d %b %Y" } } },
    modeBarButtons: [["toImage", "pan2d", "zoom2d", "autoScale2d"]],
  };
  const overTime = new Map();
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
      annotations.push({ ...label, ...badge, x, yref: "paper", y: 1, yanchor: "bottom", xanchor: "center" });
    });
    // The events' numbers stand between the legend and the data.
    const room = spec.events?.text?.length ? { margin: { t: 24 }, legend: { y: 1 + 24 / ((spec.height ?? 300) - 100) } } : {};
    return { shapes, annotations, ...room };
  }

  function timeSpan(spec) {
    const ends = spec.traces.flatMap(({ x }) => (x?.length ? [x[0], x[x.length - 1]] : [])).sort();
    return [ends[0], ends[ends.length - 1]];
  }

  // Left to itself, Plotly leaves room beside markers, and the charts would not line up.
  function timeRange(spec) {
    if (zoom) return [...zoom];
    const [first, last] = timeSpan(spec);
    return first < last ? [first, last] : null;
  }

  // A chart with a scale of its own narrows it to the values within the zoom.
  function zoomedScale(spec) {
    const scale = spec.layout?.yaxis?.range;
    if (!scale || !zoom) return scale && [...scale];
    const [start, end] = zoom.map((time) => time.replace(" ", "T"));
    let [low, high] = [Infinity, -Infinity];
    for (const trace of spec.traces) {
      trace.x.forEach((time, i) => {
        if (time < start || time > end) return;
        for (const y of [trace.y[i], trace.low?.[i]]) {
          if (y >= scale[0] && y <= scale[1]) [low, high] = [Math.min(low, y), Math.max(high, y)];
        }
      });
    }
    return low < high ? [low - (high - low) / 10, high + (high - low) / 10] : [...scale];
  }

  function setZoom(range, except) {
    zoom = range;
    for (const [plot, spec] of overTime) {
      if (plot === except || !plot.isConnected) continue;
      const shown = timeRange(spec);
      const change = shown ? { "xaxis.range": shown } : { "xaxis.autorange": true };
      const scale = zoomedScale(spec);
      // Unlike relayout, this raises no event that would come back here.
      Plotly.update(plot, {}, scale ? { ...change, "yaxis.range": scale } : change);
    }
  }

  function zoomTogether(plot, spec) {
    const known = overTime.has(plot);
    overTime.set(plot, spec);
    if (known) return;
    plot.on("plotly_relayout", (change) => {
      const range = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      // Whoever has set the y axis too is left with it.
      const except = "yaxis.range[0]" in change ? plot : null;
      if (change["xaxis.autorange"]) setZoom(null);
      else if (range[0] && range[1]) setZoom(range, except);
    });
  }

  function zoomButtons(spec) {
    if (spec.axis !== "time" || !spec.traces.length) return [];
    const [first, last] = timeSpan(spec).map((time) => Date.parse(`${time}Z`));
    const stamp = (ms) => new Date(ms).toISOString().slice(0, -1);
    const button = (text, range) => Kit.element("button", { type: "button", onclick: () => setZoom(range) }, text);
    const buttons = [["Last day", 864e5], ["Last week", 7 * 864e5]]
      .filter(([, ms]) => last - first > 1.5 * ms)
      .map(([text, ms]) => button(text, [stamp(last - ms), stamp(last)]));
    return buttons.length ? [Kit.element("div", { className: "zooming" }, ...buttons, button("All", null))] : [];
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
    const common = {
      xaxis,
      yaxis: { rangemode: spec.fromZero ? "tozero" : "normal" },
      hovermode: "x unified",
      showlegend: spec.traces.length > 1,
      ...marks(spec, place),
    };
    const layout = merged(common, spec.layout ?? {});
    if (spec.axis === "time") {
      if (zoom || !layout.xaxis.range) layout.xaxis.range = timeRange(spec) ?? undefined;
      layout.yaxis.range = zoomedScale(spec);
    }
    Kit.plot(plot, tracesOf(spec, place), layout);
    if (spec.axis === "time") zoomTogether(plot, spec);
  };

  Kit.widgets.chart = Kit.chart;

  Kit.widgets.picker = (element, { labels, charts, first }) => {
    const byKey = new Map(charts.map(([key, spec]) => [JSON.stringify(key), spec]));
    const chosen = [...first];
    const nothing = { title: "Nothing to show for this choice", axis: "number", traces: [] };
    const spec = () => Kit.unpack(byKey.get(JSON.stringify(chosen)) ?? nothing);
    const draw = () => Kit.chart(element, spec());
    const menus = labels.map((label, i) => {
      const options = [...new Set(charts.map(([key]) => key[i]))];
      return Kit.menu(label, options, chosen[i], (option) => ((chosen[i] = option), draw()));
    });
    element.append(Kit.element("div", { className: "controls" }, ...menus, ...zoomButtons(spec())));
    draw();
  };
})();
