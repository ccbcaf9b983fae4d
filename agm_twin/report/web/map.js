// The network on a canvas, which redraws 100,000 pipes faster than Plotly redraws 1,000.
"use strict";
(() => {
  const { element: make, number } = Kit;
  const [JUNCTION, LOAD, SOURCE] = [0, 1, 2];
  const KINDS = ["Junction", "Substation", "Plant"];
  // The colours hold still for as long as this gives the same for a time.
  const SPANS = {
    "This day": (time) => (typeof time === "number" ? Math.floor(time / 86400) : time.slice(0, 10)),
    "This moment": (_, frame) => frame,
    "Whole run": () => 0,
  };
  const SHADES = 48;
  // Lightness falls steadily along both, so they can be read without telling hues apart.
  const RAMPS = {
    "°C": [[244, 211, 122], [240, 150, 66], [214, 79, 62], [150, 36, 94], [72, 20, 96]],
    kPa: [[178, 221, 178], [96, 188, 182], [42, 142, 186], [36, 88, 164], [18, 38, 102]],
  };

  const MOST_RINGS = 60; // of one kind that show at first, since more would hide the pipes
  const RINGS = ["#d9820b", "#9b3fb5", "#8a5a2b", "#d6408f", "#5c7a00"];

  function shadesOf(ramp) {
    return Array.from({ length: SHADES }, (_, shade) => {
      const at = (shade / (SHADES - 1)) * (ramp.length - 1);
      const i = Math.min(Math.floor(at), ramp.length - 2);
      return `rgb(${ramp[i].map((c, k) => Math.round(c + (ramp[i + 1][k] - c) * (at - i)))})`;
    });
  }

  const largest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
  const extent = (values) => [-largest(values.map((v) => -v)), largest(values)];

  class NetworkView {
    constructor(canvas, data) {
      Object.assign(this, { canvas, data, frame: data.first, layer: data.layers[0], span: "This day" });
      this.bounds = [extent(data.x), extent(data.y)];
      this.key = make("div", { className: "key" });
      this.widest = largest(data.diameterMm);
    }

    fit() {
      const [[left, right], [bottom, top]] = this.bounds;
      this.width = this.canvas.parentNode.clientWidth;
      const natural = ((this.width - 80) * (top - bottom)) / (right - left || 1e-9) + 80;
      this.height = Math.round(Math.max(260, Math.min(natural, 520, 1.2 * this.width)));
      this.canvas.style.height = `${this.height}px`;
      this.canvas.width = this.width * devicePixelRatio;
      this.canvas.height = this.height * devicePixelRatio;
      const across = (this.width - 64) / (right - left || 1e-9);
      this.scale = this.fitted = Math.min(across, (this.height - 64) / (top - bottom || 1e-9));
      this.centre = [(left + right) / 2, (bottom + top) / 2];
      this.draw();
    }

    // Zooms about a point given in pixels from the middle.
    zoom(factor, dx = 0, dy = 0) {
      const scale = Math.max(this.fitted, this.scale * factor);
      const shift = 1 / this.scale - 1 / scale;
      this.centre = [this.centre[0] + dx * shift, this.centre[1] - dy * shift];
      this.scale = scale;
      this.draw();
    }

    pan(dx, dy) {
      this.centre = [this.centre[0] - dx / this.scale, this.centre[1] + dy / this.scale];
      this.draw();
    }

    pixel(index, { x, y } = this.data) {
      return [
        this.width / 2 + (x[index] - this.centre[0]) * this.scale,
        this.height / 2 - (y[index] - this.centre[1]) * this.scale,
      ];
    }

    value(node, layer = this.layer) {
      return layer.values[this.frame * this.data.nodes.length + node];
    }

    flow(pipe) {
      return this.data.flowKgS[this.frame * this.data.pipes.length + pipe];
    }

    pipeValue(pipe) {
      const { from, to } = this.data;
      return this.flow(pipe) === 0 ? NaN : (this.value(from[pipe]) + this.value(to[pipe])) / 2;
    }

    // What the colours span. A few cold dead ends must not use them up.
    range() {
      const { times, nodes } = this.data;
      const periods = times.map(SPANS[this.span]);
      const period = periods[this.frame];
      const key = `${this.layer.name} ${this.span} ${period}`;
      if (this.ranged?.key !== key) {
        const [first, last] = [periods.indexOf(period), periods.lastIndexOf(period)];
        const values = this.layer.values.slice(first * nodes.length, (last + 1) * nodes.length);
        const sorted = values.filter(Number.isFinite).sort();
        const low = Math.floor(sorted[Math.floor(sorted.length / 25)]);
        this.ranged = { key, range: [low, Math.max(low + 1, Math.ceil(sorted.at(-1)))] };
      }
      return this.ranged.range;
    }

    draw() {
      const pen = this.canvas.getContext("2d");
      pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
      pen.clearRect(0, 0, this.width, this.height);
      const { unit, decimals = 0 } = this.layer;
      const [low, high] = this.range();
      const shades = shadesOf(RAMPS[unit] ?? RAMPS.kPa);
      const ramp = make("span", { className: "ramp" });
      ramp.style.background = `linear-gradient(90deg, ${shades})`;
      this.key.replaceChildren(`≤ ${number(low, decimals)}`, ramp, `${number(high, decimals)} ${unit}`);
      const shade = (value) => Math.round(((value - low) / (high - low)) * (SHADES - 1));
      const colour = (value) => shades[Math.max(0, Math.min(SHADES - 1, shade(value)))] ?? "#aab4be";
      // Marks shrink as more of them share the canvas, and grow again as one zooms in.
      const room = Math.sqrt((this.width * this.height) / this.data.nodes.length);
      const size = Math.max(0.12, Math.min(1, (room * this.scale) / this.fitted / 70));
      pen.font = `600 12px ${getComputedStyle(document.body).fontFamily}`;
      pen.lineJoin = "round";
      this.drawPipes(pen, colour, size);
      for (const kind of [LOAD, SOURCE]) this.drawNodes(pen, colour, size, kind);
      if (this.data.toScale) this.drawRuler(pen);
    }

    drawPipes(pen, colour, size) {
      const { pipes, from, to, diameterMm } = this.data;
      for (let pipe = 0; pipe < pipes.length; pipe++) {
        const flow = this.flow(pipe);
        const ends = flow < 0 ? [to[pipe], from[pipe]] : [from[pipe], to[pipe]];
        const [[x0, y0], [x1, y1]] = ends.map((node) => this.pixel(node));
        const width = Math.max(0.7, size * (1.5 + (6 * diameterMm[pipe]) / this.widest));
        pen.fillStyle = pen.strokeStyle = colour(this.pipeValue(pipe));
        pen.lineWidth = width;
        pen.lineCap = flow === 0 ? "butt" : "round";
        pen.setLineDash(flow === 0 ? [4, 4] : []);
        pen.beginPath();
        pen.moveTo(x0, y0);
        pen.lineTo(x1, y1);
        pen.stroke();
        const length = Math.hypot(x1 - x0, y1 - y0);
        if (!flow || length < 34) continue;
        const tip = 2.5 + width * 0.7;
        const [x, y] = [(x0 + x1) / 2, (y0 + y1) / 2];
        const [u, v] = [((x1 - x0) / length) * tip, ((y1 - y0) / length) * tip];
        pen.beginPath();
        pen.moveTo(x + u, y + v);
        pen.lineTo(x - u - v, y - v + u);
        pen.lineTo(x - u + v, y - v - u);
        pen.fill();
      }
      pen.setLineDash([]);
    }

    drawNodes(pen, colour, size, kind) {
      const { nodes, kinds } = this.data;
      const radius = kind === SOURCE ? 9 : 7 * size;
      for (let node = 0; node < nodes.length; node++) {
        if (kinds[node] !== kind) continue;
        const [x, y] = this.pixel(node);
        const marked = kind === SOURCE || nodes[node] === this.chosen;
        pen.beginPath();
        if (kind === SOURCE) pen.rect(x - radius, y - radius, 2 * radius, 2 * radius);
        else pen.arc(x, y, marked ? 7 : radius, 0, 2 * Math.PI);
        pen.fillStyle = colour(this.value(node));
        pen.fill();
        pen.lineWidth = marked ? 2 : 1.5 * size;
        pen.strokeStyle = marked ? "#22303c" : "#fff";
        if (marked || size > 0.3) pen.stroke();
        const spacious = (this.scale / this.fitted) ** 2 * this.width > 35 * nodes.length;
        if (marked || spacious) this.drawLabel(pen, nodes[node], x, y - 14);
      }
    }

    drawLabel(pen, text, x, y) {
      const half = pen.measureText(text).width / 2 + 2;
      if (x < 0 || x > this.width) return;
      const inside = Math.max(half, Math.min(this.width - half, x));
      Object.assign(pen, { textAlign: "center", lineWidth: 3, strokeStyle: "#fff", fillStyle: "#22303c" });
      pen.strokeText(text, inside, y);
      pen.fillText(text, inside, y);
    }

    drawRuler(pen) {
      const power = 10 ** Math.floor(Math.log10(120 / this.scale));
      const metres = power * [5, 2, 1].find((k) => k === 1 || k * power * this.scale <= 120);
      Object.assign(pen, { fillStyle: "#5b6977", textAlign: "left", font: pen.font.replace("600", "") });
      pen.fillRect(2, this.height - 4, metres * this.scale, 1.5);
      const text = metres >= 1000 ? `${metres / 1000} km` : `${+metres.toPrecision(1)} m`;
      pen.fillText(text, 2, this.height - 9);
    }

    // The node, or else the pipe, under the pointer.
    find(x, y) {
      const { nodes, kinds, pipes, from, to } = this.data;
      let [best, reach] = [null, 12];
      for (let node = 0; node < nodes.length; node++) {
        const [px, py] = this.pixel(node);
        const distance = Math.hypot(px - x, py - y) + (kinds[node] === JUNCTION ? 6 : 0);
        if (distance < reach) [best, reach] = [{ node }, distance];
      }
      if (best) return best;
      for (let pipe = 0; pipe < pipes.length; pipe++) {
        const [[x0, y0], [x1, y1]] = [this.pixel(from[pipe]), this.pixel(to[pipe])];
        const [u, v] = [x1 - x0, y1 - y0];
        const along = Math.max(0, Math.min(1, ((x - x0) * u + (y - y0) * v) / (u * u + v * v)));
        const distance = Math.hypot(x0 + along * u - x, y0 + along * v - y);
        if (distance < reach) [best, reach] = [{ pipe }, distance];
      }
      return best;
    }

    describe({ node, pipe }) {
      const { nodes, kinds, layers, pipes, from, to, lengthM, diameterMm } = this.data;
      if (node !== undefined) {
        const values = layers.map((l) => `${l.name}: ${number(this.value(node, l))} ${l.unit}`);
        return [`${KINDS[kinds[node]]} ${nodes[node]}`, ...values];
      }
      const flow = this.flow(pipe);
      const [start, end] = (flow < 0 ? [to, from] : [from, to]).map((ends) => nodes[ends[pipe]]);
      return [
        `Pipe ${pipes[pipe]}`,
        flow === 0 ? "No flow" : `${number(Math.abs(flow), 2)} kg/s from ${start} to ${end}`,
        `${number(lengthM[pipe], 0)} m long, ${number(diameterMm[pipe], 0)} mm inside`,
      ];
    }
  }

  // A network as it was imported: its pipes' own numbers, and rings where something was changed.
  class PlanView extends NetworkView {
    constructor(canvas, data) {
      super(canvas, data);
      const all = [data, ...data.flags];
      this.bounds = ["x", "y"].map((axis) => extent(all.flatMap((points) => extent(points[axis]))));
      this.shown = new Set(data.flags.filter((flag) => flag.serious || flag.places.length <= MOST_RINGS));
    }

    value() {}

    flow() {}

    pipeValue(pipe) {
      return this.layer.values[pipe];
    }

    range() {
      const [low, high] = extent(this.layer.values);
      return [low, Math.max(high, low + 10 ** -this.layer.decimals)];
    }

    drawNodes(pen, colour, size, kind) {
      super.drawNodes(pen, () => (kind === SOURCE ? "#22303c" : "#7b8794"), size * 0.75, kind);
      if (kind !== SOURCE) return;
      for (const flag of [...this.shown].sort((one, other) => one.serious - other.serious)) {
        Object.assign(pen, { strokeStyle: this.ringColour(flag), lineWidth: flag.serious ? 3 : 1.5 });
        const radius = flag.serious ? 10 : Math.max(2, 9 * size);
        flag.places.forEach((_, index) => {
          pen.beginPath();
          pen.arc(...this.pixel(index, flag), radius, 0, 2 * Math.PI);
          pen.stroke();
        });
      }
    }

    ringColour(flag) {
      return flag.serious ? "#c81e1e" : RINGS[this.data.flags.indexOf(flag) % RINGS.length];
    }

    find(x, y) {
      const near = (flag, index) => Math.hypot(...this.pixel(index, flag).map((p, k) => p - [x, y][k])) < 9;
      const remarks = [...this.shown].flatMap((flag) =>
        flag.places.filter((_, index) => near(flag, index)).slice(0, 3).map((place) => `${flag.what}: ${place}`),
      );
      const found = super.find(x, y);
      return found || remarks.length ? { ...found, remarks } : null;
    }

    describe({ node, pipe, remarks }) {
      const { nodes, kinds, layers, pipes, from, to, lengthM } = this.data;
      if (node !== undefined) return [`${KINDS[kinds[node]]} ${nodes[node]}`, ...remarks];
      if (pipe === undefined) return remarks;
      return [
        `Pipe ${pipes[pipe]}`,
        `${number(lengthM[pipe], 1)} m from ${nodes[from[pipe]]} to ${nodes[to[pipe]]}`,
        ...layers.map((l) => `${l.name}: ${number(l.values[pipe], l.decimals + 1)} ${l.unit}`),
        ...remarks,
      ];
    }
  }

  function followPointer(view, tip) {
    const { canvas, data } = view;
    let dragged = 0;
    const show = ({ offsetX: x, offsetY: y }) => {
      const found = view.find(x, y);
      tip.hidden = !found;
      canvas.style.cursor = data.kinds[found?.node] === LOAD ? "pointer" : "grab";
      if (!found) return null;
      tip.replaceChildren(...view.describe(found).map((text) => make("div", {}, text)));
      tip.style.left = `${Math.max(0, Math.min(x + 14, view.width - tip.offsetWidth))}px`;
      tip.style.top = `${y > view.height / 2 ? y - tip.offsetHeight - 14 : y + 14}px`;
      return found;
    };
    canvas.onpointerdown = () => (dragged = 0);
    canvas.onpointermove = (event) => {
      if (!event.buttons) return void show(event);
      dragged += Math.hypot(event.movementX, event.movementY);
      tip.hidden = true;
      view.pan(event.movementX, event.movementY);
    };
    canvas.onpointerleave = () => (tip.hidden = true);
    canvas.onclick = (event) => {
      const node = dragged < 4 ? show(event)?.node : undefined;
      if (data.kinds[node] !== LOAD) return;
      view.chosen = data.nodes[node];
      view.draw();
      Kit.choose("Substation", view.chosen)[0]?.closest(".panel").scrollIntoView({ behavior: "smooth", block: "center" });
    };
    const zoomAt = (event, factor) =>
      view.zoom(factor, event.offsetX - view.width / 2, event.offsetY - view.height / 2);
    canvas.ondblclick = (event) => zoomAt(event, 2);
    canvas.onwheel = (event) => {
      if (!event.ctrlKey) return; // the plain wheel scrolls the page
      event.preventDefault();
      zoomAt(event, Math.exp(-Math.max(-40, Math.min(40, event.deltaY)) / 120));
    };
  }

  function timeControls(view) {
    const { times, first } = view.data;
    const slider = make("input", { type: "range", ariaLabel: "Time", min: 0, max: times.length - 1, value: first });
    const clock = make("output");
    const play = make("button", { type: "button", className: "play" }, "Play");
    let timer = null;
    const show = () => {
      view.frame = Number(slider.value);
      slider.ariaValueText = clock.value = Kit.moment(times[view.frame]);
      view.draw();
    };
    play.onclick = () => {
      const advance = () => ((slider.value = (view.frame + 1) % times.length), show());
      timer = timer ? clearInterval(timer) : setInterval(advance, 80);
      play.textContent = timer ? "Pause" : "Play";
    };
    slider.oninput = show;
    show();
    return make("div", { className: "controls" }, play, slider, clock);
  }

  // Puts a view into the page, below its menus and above its legend.
  function mount(element, View, data, legend, menusOf, below) {
    const canvas = make("canvas", { role: "img", ariaLabel: "Map of the network" });
    const tip = make("div", { className: "tip", hidden: true });
    const stage = make("div", { className: "stage" }, canvas, tip);
    element.classList.add("panel", "map");
    element.append(stage);
    const view = new View(canvas, data);
    view.fit();

    const colourBy = (name) => ((view.layer = data.layers.find((l) => l.name === name)), view.draw());
    const names = data.layers.map((layer) => layer.name);
    const button = (text, ariaLabel, onclick) => make("button", { type: "button", ariaLabel, onclick }, text);
    const zooming = make(
      "div",
      { className: "zooming" },
      button("+", "Zoom in", () => view.zoom(1.6)),
      button("−", "Zoom out", () => view.zoom(1 / 1.6)),
      button("Fit", "Fit the network", () => view.fit()),
    );
    const schematic = data.toScale ? "" : "Not every node has coordinates, so this is a schematic.";
    const menus = [Kit.menu("Colour by", names, names[0], colourBy), ...menusOf(view)];
    stage.before(make("div", { className: "controls" }, ...menus, view.key, zooming));
    stage.after(...below(view), make("p", { className: "note" }, [...legend, schematic, data.note].join(" ")));
    followPointer(view, tip);
    new ResizeObserver(() => stage.clientWidth !== view.width && requestAnimationFrame(() => view.fit())).observe(stage);
  }

  Kit.widgets.map = (element, data) => {
    const legend = [
      "Squares are plants and dots substations. Arrows show the supply flow, dashes a pipe without any.",
      "Point at anything for its values, and click a substation for its forecast.",
    ];
    const scaling = (view) => [Kit.menu("Scale", Object.keys(SPANS), view.span, (span) => ((view.span = span), view.draw()))];
    mount(element, NetworkView, data, legend, scaling, (view) => [timeControls(view)]);
  };

  Kit.widgets.plan = (element, data) => {
    const legend = ["Squares are plants and dots substations. Point at anything for its name and numbers."];
    const switches = (view) =>
      data.flags.map((flag) => {
        const onchange = ({ target }) => (view.shown[target.checked ? "add" : "delete"](flag), view.draw());
        const ring = make("span", { className: "ring" });
        ring.style.borderColor = view.ringColour(flag);
        const count = `${number(flag.places.length, 0)}`;
        const box = make("input", { type: "checkbox", checked: view.shown.has(flag), onchange });
        return make("label", { className: "flag" }, box, ring, `${flag.what}: ${count}`);
      });
    mount(element, PlanView, data, legend, () => [], switches);
  };
})();
