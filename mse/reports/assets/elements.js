// Building blocks for both reports. Text only ever enters the page as text nodes.

const COLOURS = ["#0173b2", "#d55e00", "#029e73", "#cc78bc", "#de8f05", "#56b4e9", "#000000"];
const SYMBOLS = ["circle", "square", "diamond", "triangle", "star"];
const DASHES = [null, "6 3", "2 2", "8 3 2 3", "12 4"];
const GREY = "#777777";
const colour = (position) => COLOURS[position % COLOURS.length];
const symbol = (position) => SYMBOLS[position % SYMBOLS.length];

function el(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

/** As `write_number` in Python. `scale` keeps related numbers alike. */
function number(value, scale = value, hasUnit = false) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(scale);
  const forFourDigits = size ? Math.min(3 - Math.floor(Math.log10(size)), 12) : 0;
  const places = size >= 100 ? 0 : hasUnit ? forFourDigits : size >= 10 ? 1 : 2;
  const [whole, decimals] = value.toFixed(places).split(".");
  return whole.replace(/\B(?=(\d{3})+$)/g, ",") + (decimals ? `.${decimals}` : "");
}

/** `remnant` is the number of replicates behind a figure, if some had no value. */
const remnantOf = ({ remnant }) =>
  (remnant ? ` [${remnant.toLocaleString("en-GB")} of ${data.replicates.toLocaleString("en-GB")}]` : "");
const medianText = (figure) => number(figure.median, figure.median, figure.hasUnit) + remnantOf(figure);

function interval(figure) {
  if (!Number.isFinite(figure.lower)) return medianText(figure);
  const [median, lower, upper] = [figure.median, figure.lower, figure.upper].map((x) => number(x, figure.upper, figure.hasUnit));
  return `${median} (${lower}; ${upper})${remnantOf(figure)}`;
}

function choice(label, options, value, onchange) {
  const listed = options.map(([key, text]) => el("option", { selected: key === value }, text));
  const changed = (event) => onchange(options[event.target.selectedIndex][0]);
  return el("label", {}, label, el("select", { "aria-label": label, onchange: changed }, listed));
}

// Anything that makes the page other than the study's own result adds a function that says what.
const stamps = [() => data.stamp];
const stampText = () => stamps.map((say) => say()).filter(Boolean).join(" ");
const stamped = (tag) => stampText() !== "" && el(tag, { class: "stamp" }, stampText());

let printing = false;
// The room for a figure on A4 or Letter, under its heading, and the scale at which charts print.
const PAPER = { width: 690, height: 780, scale: 0.68 };
// In a frame that is still hidden, the page has no width.
const roomAcross = () => (printing ? PAPER.width : Math.max(document.querySelector("main").clientWidth, 280));

/**
 * A cell is text, a node, or {text, ...attributes}. The first `textColumns` align left. A row of
 * one cell heads those below it. Where columns have no room, each row becomes a labelled block.
 */
function table(title, header, rows, { textColumns = 1, strong = () => false, tooWide = false } = {}) {
  const cell = (tag, content, column) => {
    const { text, ...attributes } = content?.text === undefined ? { text: content } : content;
    const heading = header[column].text ?? header[column];
    const words = text?.textContent ?? text, long = words?.length > 24 || (typeof words === "string" && /\S{18}/.test(words));
    const kind = column < textColumns ? (long ? "text long" : "text") : null;
    return el(tag, { class: kind, "data-heading": heading.textContent ?? heading, ...attributes }, text);
  };
  const body = rows.map((row, position) => (row.length === 1 && header.length > 1
    ? el("tr", { class: "group" }, el("th", { class: "text", colspan: header.length }, row))
    : el("tr", { class: strong(position) && "strong" }, row.map((c, n) => cell(n ? "td" : "th", c, n)))));
  const head = el("tr", {}, header.map((content, column) => cell("th", content, column)));
  const stacked = tooWide || (printing ? header.length > 16 : roomAcross() < 620 && header.length > 2);
  const node = el("table", { "aria-label": title, class: stacked && "stacked" },
    stamped("caption"), el("thead", {}, head), el("tbody", {}, body));
  const save = el("button", { onclick: () => saveTable(node, title) }, "Save table");
  return [el("div", { class: rows.length > 8 ? "scroll" : "scroll short", tabindex: 0 }, node), el("div", { class: "actions" }, save)];
}

function swatch(fill, shape = "square") {
  const path = d3.symbol(d3[`symbol${shape[0].toUpperCase()}${shape.slice(1)}`], 70)();
  const svg = d3.create("svg").attr("class", "swatch").attr("viewBox", "-7 -7 14 14");
  svg.attr("width", 13).attr("height", 13).append("path").attr("d", path).attr("fill", fill);
  return svg.node();
}

function lineSwatch(stroke, dashes) {
  const svg = d3.create("svg").attr("width", 30).attr("height", 10);
  svg.append("path").attr("d", "M0 5H30").attr("stroke", stroke).attr("stroke-width", 2)
    .attr("stroke-dasharray", dashes);
  return svg.node();
}

const legend = (entries) =>
  el("div", { class: "legend" }, entries.map(([mark, text]) => el("span", {}, mark, text)));

/** The scale at which a figure's panels share one sheet of paper. */
function shrinkToFit(panels, columns) {
  const heightOf = (panel) => Number(panel.querySelector(":scope > svg")?.getAttribute("height")) + (panel.querySelector("small") ? 90 : 35);
  const rows = d3.groups(panels, (_, n) => Math.floor(n / columns));
  return Math.max(Math.min(PAPER.height / d3.sum(rows, ([, row]) => d3.max(row, heightOf)), PAPER.scale), 0.3);
}

/** A grid of panels, each {title, note, draw(width)}, with buttons to save it. */
function figure(title, panels, { key = null, smallest = 320, widest = 620, room = roomAcross(), note = null } = {}) {
  if (printing) room /= PAPER.scale;
  const columns = Math.max(1, Math.min(panels.length, Math.floor((room + 20) / (smallest + 20))));
  const width = Math.min(Math.floor((room + 20) / columns) - 20, widest);
  const drawn = panels.map((panel) => el("div", { class: "panel" },
    panel.title && el("h4", {}, panel.title), panel.draw(width), panel.note && el("small", {}, panel.note)));
  const style = `grid-template-columns: repeat(${columns}, minmax(0, 1fr)); zoom: ${printing ? shrinkToFit(drawn, columns) : 1}`;
  const node = el("div", { class: "figure" }, el("h3", {}, title), stamped("p"), key,
    el("div", { class: "panels", style }, drawn), note && el("small", { class: "block" }, note));
  const buttons = ["PNG", "SVG"].map((format) =>
    el("button", { onclick: () => saveFigure(node, title, format) }, `Save ${format}`));
  return [node, el("div", { class: "actions" }, buttons)];
}

function chart(width, options) {
  const margins = { marginLeft: 52, marginRight: 16, marginTop: 26, marginBottom: 40 };
  const plain = { labelArrow: "none" };
  return Plot.plot({
    width, height: Math.round(Math.min(width * 0.68, 300)), style: { fontSize: "12px" }, ...margins,
    ...options,
    x: { ...plain, labelAnchor: "center", ...options.x },
    y: { ...plain, ...options.y },
  });
}

const YEAR_AXIS = { label: "Year", tickFormat: (year) => (year % 1 ? "" : `${year}`), ticks: 5 };

/** Draw each view into its section, hide the empty ones, and redraw when the width changes. */
function mount(views) {
  function draw(...names) {
    for (const name of names.length ? names : Object.keys(views)) {
      const holder = document.querySelector(`[data-view="${name}"]`);
      const focused = holder.contains(document.activeElement) && document.activeElement.ariaLabel;
      const content = views[name]();
      holder.replaceChildren(...el("div", {}, content).childNodes);
      for (const part of [holder.closest("section"), ...document.querySelectorAll(`nav [href="#${name}"]`)]) {
        part.hidden = !holder.hasChildNodes();
      }
      [...holder.querySelectorAll("select")].find((each) => each.ariaLabel === focused)?.focus();
    }
  }
  let width = innerWidth, timer;
  addEventListener("resize", () => {
    clearTimeout(timer);
    if (innerWidth !== width) timer = setTimeout(() => { width = innerWidth; draw(); }, 150);
  });
  addEventListener("beforeprint", () => { printing = true; draw(); });
  addEventListener("afterprint", () => { printing = false; draw(); });
  return draw;
}
