// The live page. It asks page.py for its state, and redraws only what has changed.
"use strict";
Kit.widgets.live = (root, colours) => {
  const PERIOD_MS = 2000;
  const HEADLINES = {
    starting: ["Starting", "plain"],
    degraded: ["Needs attention", "warning"],
    failing: ["Readings are being refused", "bad"],
    lost: ["The service does not answer", "bad"],
  };
  const make = Kit.element;
  const alert = make("div", { role: "alert", hidden: true });
  const cards = make("div", { className: "cards" });
  const select = make("select", { ariaLabel: "Sensor" });
  const chart = make("div", { hidden: true }, make("div", { className: "controls" }, make("label", {}, "Sensor", select)));
  const panels = [0, 1, 2].map(() => make("div", { className: "panel", hidden: true }));
  const advice = {
    verdict: make("div", { id: "advice", hidden: true }),
    chart: make("div"),
    table: make("div", { className: "panel" }),
  };
  advice.row = make("div", { hidden: true }, make("div", { className: "row" }, advice.chart, advice.table));
  root.append(alert, cards, advice.verdict, advice.row, chart, make("div", { className: "row" }, panels[0], panels[1]), panels[2]);

  const drawn = new Map();
  let sensor = new URLSearchParams(location.hash.slice(1)).get("sensor") ?? "";
  let sensors = [];
  let asked = 0;

  function update(element, content, draw) {
    const text = JSON.stringify(content);
    if (drawn.get(element) !== text) draw(content, element);
    drawn.set(element, text);
  }

  function drawAlert([status, messages]) {
    const [title, tone] = HEADLINES[status] ?? [];
    alert.hidden = !title;
    alert.className = `alert ${tone}`;
    alert.replaceChildren(make("strong", {}, title ?? ""), make("p", {}, messages.join("\n")));
  }

  function card([label, value, unit, note, tone]) {
    return make("div", { className: `card ${tone}` },
      make("div", { className: "label" }, label),
      make("div", { className: "value" }, `${value} `, make("span", {}, unit)),
      make("div", { className: "note" }, note));
  }

  const line = (name, x, y, color, width, dash) => ({ name, x, y, mode: "lines", line: { color, width, dash } });

  function drawAdvice(data) {
    advice.verdict.hidden = advice.row.hidden = !data;
    if (!data) return;
    advice.verdict.className = `alert ${data.tone}`;
    advice.verdict.replaceChildren(make("strong", {}, data.headline), make("p", {}, data.messages.join("\n")));
    drawTable(data.table, advice.table);
    const dashes = ["solid", "dash", "dot", "dashdot"];
    Kit.chart(advice.chart, {
      title: "The supply",
      unit: "°C",
      axis: "time",
      height: 280,
      traces: data.sources.flatMap(([name, measured, plan], i) => [
        line(name, data.past, measured, colours.source, 1.4, dashes[i % dashes.length]),
        line(`${data.label} for ${name}`, data.ahead, plan, colours.forecast, 2.2, dashes[i % dashes.length]),
      ]),
      layout: { uirevision: "advice", yaxis: { range: data.range } },
    });
  }

  function drawChart(data) {
    chart.hidden = !data;
    if (!data) return;
    const [forecast, low, high] = data.forecast;
    const now = data.past.at(-1);
    select.value = data.sensor;
    Kit.chart(chart, {
      title: data.sensor,
      unit: data.unit,
      axis: "time",
      height: 380,
      traces: [
        { type: "band", name: "90 % interval", x: data.ahead, y: high, low, fillcolor: `${colours.forecast}33` },
        line("Forecast", data.ahead, forecast, colours.forecast, 2.2),
        ...(data.earlier ? [line(`Forecast ${data.lead} before`, data.past, data.earlier, colours.forecast, 1.4, "dot")] : []),
        ...data.sources.map(([name, y]) => line(name, data.past, y, colours.source, 1.2)),
        line("Measured", data.past, data.measured, colours.measured, 1.8),
      ],
      layout: {
        uirevision: data.sensor,
        yaxis: { range: data.range },
        shapes: [{ type: "line", yref: "paper", x0: now, x1: now, y0: 0, y1: 1, line: { color: "#c5ced6", width: 1 } }],
      },
    });
  }

  function drawTable({ title, note, heads, figures, rows }, panel) {
    const cells = (tag, texts) => texts.map((text, i) => make(tag, { className: figures.includes(i) ? "figure" : "" }, text));
    const row = (texts) => {
      const element = make("tr", {}, ...cells("td", texts));
      if (!sensors.includes(texts[0])) return element;
      element.style.cursor = "pointer";
      element.onclick = () => (choose(texts[0]), chart.scrollIntoView({ block: "nearest" }));
      return element;
    };
    // The scrolling element stays, and with it the reader's place.
    const scroll = panel.querySelector(".scroll") ?? make("div", { className: "scroll", tabIndex: 0 });
    if (!scroll.isConnected) panel.append(make("h3", {}, title), make("p", { className: "note" }), scroll);
    panel.querySelector(".note").textContent = note;
    panel.hidden = !rows.length;
    scroll.replaceChildren(make("table", {},
      make("thead", {}, make("tr", {}, ...cells("th", heads))),
      make("tbody", {}, ...rows.map(row))));
  }

  function draw(state) {
    sensors = state.sensors;
    update(alert, [state.status, state.messages], drawAlert);
    update(cards, state.cards, (all) => cards.replaceChildren(...all.map(card)));
    update(select, sensors, (all) => select.replaceChildren(...all.map((name) => new Option(name, name))));
    update(advice.row, state.advice, drawAdvice);
    update(chart, state.chart, drawChart);
    state.tables.forEach((table, i) => update(panels[i], table, drawTable));
  }

  async function refresh() {
    const mine = ++asked;
    // Without the user and password that the page's own address may hold, which fetch refuses.
    const url = new URL(`page-state?${new URLSearchParams({ sensor })}`, location.origin + location.pathname);
    const state = await fetch(url, { signal: AbortSignal.timeout(15000) })
      .then((answer) => (answer.ok ? answer.json() : null))
      .catch(() => null);
    if (mine !== asked) return;
    if (state) draw(state);
    else update(alert, ["lost", ["What you see is from before. This page keeps trying."]], drawAlert);
  }

  function choose(name) {
    sensor = name;
    location.replace(`#${new URLSearchParams({ sensor })}`);
    refresh();
  }

  const poll = () => refresh().finally(() => setTimeout(poll, PERIOD_MS));
  select.onchange = () => choose(select.value);
  poll();
};
