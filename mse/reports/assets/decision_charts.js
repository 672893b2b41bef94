// The decision report's charts.

const procedureKey = () => legend(shownProcedures().map((p) => [swatch(colour(p), symbol(p)), data.procedures[p].label]));
const ownColours = { color: { type: "identity" }, symbol: { type: "identity" } };

const ruler = el("canvas").getContext("2d");
ruler.font = "12px system-ui, sans-serif";
const textWidth = (text) => ruler.measureText(text).width;

/** Cut from the middle, because names often differ only at one end. Hovering shows them whole. */
function shortened(text, width) {
  const letters = [...text];
  let shown = text;
  for (let kept = letters.length >> 1; kept > 0 && textWidth(shown) > width; kept--) {
    shown = `${letters.slice(0, kept).join("")}…${letters.slice(-kept).join("")}`;
  }
  return shown;
}

/** [where a tuning target applies, the procedures whose target applies there] */
const targetsOf = (procedures) =>
  d3.groups(procedures.filter((p) => data.procedures[p].target !== null), (p) => data.procedures[p].targetApplies + underOtherWeights(p));
const underOtherWeights = (p) => (data.procedures[p].tunedToPool && reweighted() ? " (with the study’s weights, not these)" : "");

function zehPanel(s, pairs, labelOf) {
  const { label, description, name } = data.statistics[s];
  const rows = pairs.map(([om, p], y) => ({ y, om, p, ...figureOf(p, om, s) }));
  const marks = (key, valueOf, dy) => Plot.text(rows.filter((row) => Number.isFinite(valueOf(row))),
    { x: valueOf, y: "y", text: () => key, dy, fontSize: dy ? 8 : 15, fill: "#444" });
  const isDepletion = name === "final_depletion" && data.series.depletion;
  const draw = (width) => {
    const marginLeft = Math.min(d3.max(rows, (row) => textWidth(labelOf(row))) + 14, 0.5 * width);
    return chart(width, {
      ...ownColours, marginLeft, marginTop: 6, marginBottom: 24, height: 30 + rows.length * (rows.length > 6 ? 22 : 30),
      x: { zero: true, nice: true, ticks: Math.max((width - marginLeft) / 85, 2), grid: true, label: null },
      y: { type: "band", domain: rows.map((row) => row.y) },
      marks: [
        Plot.axisY({ label: null, tickFormat: (y) => shortened(labelOf(rows[y]), marginLeft - 13) }),
        name.includes("_over_") ? Plot.ruleX([1], { stroke: GREY, strokeDasharray: "2 3" }) : null,
        Plot.ruleY(rows, { y: "y", x1: "lower", x2: "upper", stroke: (row) => colour(row.p), strokeWidth: 2.5 }),
        isDepletion ? [
          marks("▼", (row) => envelopeOf("depletion", row.p, row.om)[0].median, -7),
          marks("▲", (row) => levelOf("target", row.om), 7),
          marks("✕", (row) => (data.levels.limit.isStated ? levelOf("limit", row.om) : NaN), 7),
          marks("|", (row) => data.procedures[row.p].target ?? NaN, 0),
        ] : null,
        Plot.dot(rows, { y: "y", x: "median", r: 4.5, fill: (row) => colour(row.p), symbol: (row) => symbol(row.p) }),
        Plot.tip(rows, Plot.pointerY({ y: "y", x: "median", title: (row) => `${data.procedures[row.p].label}\n${omName(row.om)}: ${interval(row)}` })),
      ],
    });
  };
  const targets = isDepletion ? targetsOf([...new Set(rows.map((row) => row.p))]).map(([where]) => ` | is the tuning target ${where}.`) : [];
  const { target, limit } = data.levels;
  const levels = isDepletion ? ` ▼ Level when projections start. ▲ ${target.label}.${limit.isStated ? ` ✕ ${limit.label}.` : ""}` : "";
  return { title: label, note: description + levels + targets.join(""), draw };
}

function zehView() {
  const byOm = view.zehProcedure >= 0 && chosen.procedures[view.zehProcedure];
  const pairs = byOm ? groups().map((om) => [om, view.zehProcedure]) : shownProcedures().map((p) => [view.om, p]);
  const labelOf = (row) => (byOm ? omName(row.om) : data.procedures[row.p].label);
  const statistics = view.zehStatistic < 0 ? data.headline.map(statisticNamed) : [view.zehStatistic];
  const rows = [[-1, "Procedures"], ...shownProcedures().map((p) => [p, `OMs, for ${data.procedures[p].label}`])];
  const title = byOm ? `${data.procedures[view.zehProcedure].label}, by operating model` : viewName();
  const longNames = pairs.some(([om, p]) => labelOf({ om, p }).length > 16);
  return [
    controls(setting("Compare", rows, "zehProcedure", "zeh"),
      setting("Statistic", [[-1, "The headline ones"], ...statisticOptions()], "zehStatistic", "zeh")),
    figure(title, statistics.map((s) => zehPanel(s, pairs, labelOf)), { smallest: longNames ? 500 : 320 }),
  ];
}

function tradeoffView() {
  const [across, up] = [view.x, view.y].map((s) => data.statistics[s]);
  const rows = shownProcedures().map((p) => ({ p, x: figureOf(p, view.om, view.x), y: figureOf(p, view.om, view.y) }));
  const at = { x: (row) => row.x.median, y: (row) => row.y.median }, stroke = (row) => colour(row.p);
  const title = (row) => `${data.procedures[row.p].label}\n${across.label}: ${interval(row.x)}\n${up.label}: ${interval(row.y)}`;
  const draw = (width) => chart(width, {
    ...ownColours, height: Math.min(width * 0.9, 400),
    x: { label: across.label, grid: true, nice: true, zero: true, ticks: width / 90 },
    y: { label: up.label, grid: true, nice: true, zero: true },
    marks: [
      Plot.ruleY(rows, { y: at.y, x1: (row) => row.x.lower, x2: (row) => row.x.upper, stroke, strokeOpacity: 0.6 }),
      Plot.ruleX(rows, { x: at.x, y1: (row) => row.y.lower, y2: (row) => row.y.upper, stroke, strokeOpacity: 0.6 }),
      Plot.dot(rows, { ...at, r: 7, fill: stroke, stroke: "white", symbol: (row) => symbol(row.p) }),
      Plot.tip(rows, Plot.pointer({ ...at, title, lineWidth: 30 })),
    ],
  });
  return [
    controls(setting("Across", statisticOptions(), "x", "tradeoff"), setting("Up", statisticOptions(), "y", "tradeoff")),
    figure(viewName(), [{ draw, note: `Across: ${across.description} Up: ${up.description}` }], { key: procedureKey(), widest: 760 }),
  ];
}

// In the order of sketches.py's quadrants. The usual hues, told apart by lightness as well.
const KOBE = [
  ["Healthy", "#5cbf9f"], ["Overfishing only", "#f0b64a"], ["Overfished only", "#f7ee8a"], ["Overfished and overfishing", "#c4480f"],
];

function kobePanel(p, right) {
  const top = 3, [biomass, pressure] = ["b_over_bmsy", "f_over_fmsy"].map((name) => envelopeOf(name, p, view.om));
  const path = data.years.map((year, y) => ({ year, b: biomass[y].median, f: pressure[y].median }));
  const finals = members(view.om).flatMap(({ om, share }) => {
    const points = d3.zip(data.kobe.final(p, om, 0), data.kobe.final(p, om, 1));
    return d3.range(Math.min(Math.round(share * 200), points.length)).map((n) => points[(13 * om + n) % points.length]);
  });
  const areas = [[1, right, 0, 1], [1, right, 1, top], [0, 1, 0, 1], [0, 1, 1, top]];
  const draw = (width) => chart(width, {
    ...ownColours, marginLeft: 36,
    x: { label: data.series.b_over_bmsy.label, domain: [0, right], clamp: true, ticks: 5 },
    y: { label: `${data.series.f_over_fmsy.label}, shown up to ${top}`, domain: [0, top], clamp: true, ticks: 3 },
    marks: [
      Plot.rect(areas, { x1: "0", x2: "1", y1: "2", y2: "3", fill: (_, q) => KOBE[q][1], fillOpacity: 0.55 }),
      Plot.dot(finals, { r: 1.6, fill: "#222", fillOpacity: 0.4 }),
      Plot.line(path, { x: "b", y: "f", stroke: "#111", strokeWidth: 2 }),
      Plot.dot(path.slice(-1), { x: "b", y: "f", r: 5, fill: "white", stroke: "#111", strokeWidth: 2 }),
      Plot.tip(path, Plot.pointer({ x: "b", y: "f", title: (row) => `${row.year}\nB / B_MSY ${number(row.b)}\nF / F_MSY ${number(row.f)}` })),
    ],
  });
  return { title: procedureLabel(p), draw };
}

function statusPanel(p) {
  const shares = KOBE.map((_, q) => members(view.om).map(({ om, share }) => data.kobe.status(p, om, q).map((x) => x * share)));
  const rows = d3.cross(d3.range(data.years.length), [0, 2, 1, 3], (y, q) =>
    ({ year: data.years[y], q, chance: d3.sum(shares[q], (row) => row[y]) }));
  const draw = (width) => chart(width, {
    ...ownColours, marginLeft: 44, height: 190, x: YEAR_AXIS,
    y: { label: "Chance", domain: [0, 1], tickFormat: "%", ticks: 4 },
    marks: [Plot.rectY(rows, {
      x1: (row) => row.year - 0.45, x2: (row) => row.year + 0.45, y: "chance", fill: (row) => KOBE[row.q][1], order: null, tip: true,
      title: (row) => `${row.year}\n${KOBE[row.q][0]}: ${(100 * row.chance).toFixed(0)}%`,
    })],
  });
  return { title: procedureLabel(p), draw };
}

function kobeView() {
  if (!data.kobe) return [];
  const ran = shownProcedures().filter((p) => Number.isFinite(envelopeOf("f_over_fmsy", p, view.om)[0].median));
  if (!ran.length) return el("p", {}, "There is no measure of fishing pressure for this choice.");
  const right = Math.ceil(Math.max(2, ...ran.flatMap((p) => envelopeOf("b_over_bmsy", p, view.om).map((row) => row.upper))));
  const key = () => legend(KOBE.map(([name, fill]) => [swatch(fill), name]));
  return [
    figure(`Kobe plot: ${viewName()}`, ran.map((p) => kobePanel(p, right)), { key: key() }),
    figure(`Kobe status over time: ${viewName()}`, ran.map(statusPanel), { key: key() }),
  ];
}
