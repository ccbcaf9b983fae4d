// What a page's scripts can use. Text always goes in as text, never as markup.
//   Kit.widgets[name] = (element, data) => ...     called once for each widget of that name
//   Kit.element(tag, properties, ...children)      children are nodes or text
//   Kit.menu(label, options, first, onChange)      a labelled <select>; see also Kit.choose
//   Kit.number(value, decimals), Kit.moment(time)  as people write them
//   Kit.chart(element, spec), Kit.plot(element, traces, layout)      see charts.js
"use strict";
const Kit = { widgets: {} };

(() => {
  const { content, arrays } = JSON.parse(document.getElementById("page-data").textContent);
  const TYPES = { u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, f8: Float64Array };
  const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
  const menus = [];

  function numbers(index) {
    const [kind, offset, decimals, text] = arrays[index];
    const binary = atob(text);
    const bytes = new Uint8Array(binary.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
    const codes = new TYPES[kind](bytes.buffer);
    const values = new Float64Array(codes.length);
    const scale = 10 ** decimals;
    for (let i = 0; i < codes.length; i++) {
      values[i] = codes[i] === 0 && kind !== "f8" ? NaN : (codes[i] + offset) / scale;
    }
    return values;
  }

  // Plotly would move numeric dates into the reader's time zone. It leaves text alone.
  const stamp = (seconds) => new Date(Math.round(seconds * 1000)).toISOString().slice(0, -1);

  Kit.unpack = (value) => {
    if (Array.isArray(value)) return value.map(Kit.unpack);
    if (value === null || typeof value !== "object" || ArrayBuffer.isView(value)) return value;
    if ("$numbers" in value) return numbers(value.$numbers);
    if ("$times" in value) return Array.from(numbers(value.$times), stamp);
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, Kit.unpack(item)]));
  };

  Kit.element = (tag, properties = {}, ...children) => {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return element;
  };

  Kit.number = (value, decimals = 1) => {
    if (!Number.isFinite(value)) return "–";
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    return (Number(value.toFixed(decimals)) + 0).toLocaleString("en", digits).replace("-", "−");
  };

  Kit.moment = (time) => {
    if (typeof time === "number") return `${time.toLocaleString("en")} s`;
    const [year, month, day] = time.slice(0, 10).split("-").map(Number);
    return `${day} ${MONTHS[month - 1]} ${year}, ${time.slice(11, 16)}`;
  };

  Kit.menu = (label, options, first, onChange) => {
    const select = Kit.element("select", { ariaLabel: label });
    for (const option of options) select.append(new Option(option, option));
    select.value = first;
    select.onchange = () => Kit.choose(label, select.value);
    menus.push({ label, options, select, onChange });
    return Kit.element("label", {}, label, select);
  };

  // Sets every menu with this label that has this option, and returns those menus.
  Kit.choose = (label, option) => {
    const matching = menus.filter((menu) => menu.label === label && menu.options.includes(option));
    for (const menu of matching) {
      menu.select.value = option;
      menu.onChange(option);
    }
    return matching.map((menu) => menu.select);
  };

  function sortBy(head) {
    const body = head.closest("table").tBodies[0];
    const sign = head.ariaSort === "ascending" ? -1 : 1;
    for (const other of head.parentNode.children) other.ariaSort = null;
    head.ariaSort = sign > 0 ? "ascending" : "descending";
    const keyed = [...body.rows].map((row) => {
      const cell = row.cells[head.cellIndex];
      const text = cell.dataset.key ?? cell.textContent;
      return { row, text, value: Number(text.replaceAll(",", "").replace("−", "-")) };
    });
    const byText = new Intl.Collator("en", { numeric: true }).compare;
    keyed.sort(
      (a, b) =>
        (a.text === "–") - (b.text === "–") || sign * (a.value - b.value || byText(a.text, b.text)),
    );
    body.append(...keyed.map(({ row }) => row));
  }

  // Unlike a timer, this is not slowed down while the page is in a background tab.
  const breathe = () =>
    new Promise((done) => {
      const { port1, port2 } = new MessageChannel();
      port1.onmessage = done;
      port2.postMessage(null);
    });

  // From the top down, so that the page can be read and scrolled while the rest is drawn.
  Kit.start = async () => {
    for (const head of document.querySelectorAll("th")) head.onclick = () => sortBy(head);
    for (const [index, [name, data]] of content.entries()) {
      const element = document.getElementById(`widget-${index}`);
      try {
        // A picker holds hundreds of charts and unpacks only the one on show.
        Kit.widgets[name](element, name === "picker" ? data : Kit.unpack(data));
      } catch (error) {
        element.textContent = "This part could not be drawn.";
        console.error(error);
      }
      await breathe();
    }
    document.body.dataset.ready = "true";
  };
})();
