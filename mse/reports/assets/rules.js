// Each procedure in words and in a plot, and the TACs that it sets first.

function responsePanel(p, { across, up, recent, points }, simulated) {
  const [x, y] = [(row) => row[0], (row) => row[1]];
  const reach = 1.15 * Math.max(d3.max(points, (row) => Math.abs(y(row))), 10), isChange = up.endsWith("(%)");
  const title = (row) => `${across}: ${number(x(row), x(row), true)}\nTAC: ${number(row[2], row[2], true)}${isChange ? ` (${d3.format("+.1f")(y(row))}%)` : ""}`;
  const draw = (width) => chart(width, {
    height: 190, marginLeft: 40,
    x: { label: across, ticks: width / 70 },
    y: { label: up, domain: [isChange ? Math.max(-reach, -100) : 0, reach], ticks: 5, grid: true, tickFormat: isChange ? (change) => d3.format(change ? "+" : "")(change) : undefined },
    marks: [
      Plot.ruleY([0], { stroke: GREY }),
      simulated ? Plot.dot(points, { x, y, r: 1.8, fill: colour(p), fillOpacity: 0.5 }) : [
        Plot.ruleX([recent], { stroke: GREY, strokeDasharray: "2 3" }),
        Plot.text([recent], { x: (level) => level, text: () => "recent level", frameAnchor: "top", textAnchor: "start", dx: 4, dy: -7, fill: "#55616c", fontSize: 10 }),
        Plot.line(points, { x, y, stroke: colour(p), strokeWidth: 2.5 }),
      ],
      Plot.tip(points, (simulated ? Plot.pointer : Plot.pointerX)({ x, y, title, lineWidth: 30 })),
    ],
  });
  return { draw };
}

/** The formula, if the rule's docstring gives one, and what each setting means. */
function ruleDetails(p) {
  const { details, meanings } = data.rules[p];
  return (details.length > 0 || meanings.length > 0) && el("details", { open: printing }, el("summary", {}, "Formula and settings"),
    details.map((text) => el("p", {}, text)),
    el("dl", {}, meanings.map(([name, value, meaning]) => [el("dt", {}, `${name} = ${value}`), el("dd", {}, meaning)])));
}

function ruleCard(p) {
  const { words, plots, note, simulated } = data.rules[p], { label, description, settings } = data.procedures[p];
  const panels = plots.map((plot) => responsePanel(p, plot, simulated));
  const room = roomAcross() < 620 ? roomAcross() : 0.56 * roomAcross() - 12;
  return el("article", { class: roomAcross() < 620 ? "rule" : "rule beside" },
    el("div", {}, el("h3", {}, procedureLabel(p)), el("p", {}, words), description && el("p", {}, description, underOtherWeights(p)), el("small", { class: "block" }, settings.replaceAll(" = ", "\u00a0=\u00a0")), !printing && ruleDetails(p)),
    el("div", {}, plots.length ? figure(`How ${label} responds`, panels, { room, smallest: 260, widest: 560, note }) : el("small", {}, note)),
    printing && ruleDetails(p));
}

function nextTacsTable(procedures) {
  const years = d3.range(data.firstDecision, data.firstDecision + 5).filter((year) => statisticNamed(`tac_${year}`) >= 0);
  if (!years.length) return el("p", {}, "These results hold no TAC that a procedure set.");
  const rows = procedures.map((p) => [
    procedureLabel(p),
    ...years.map((year) => ({ text: inTwoParts(interval(figureOf(p, view.om, statisticNamed(`tac_${year}`)))) })),
    lowestMedianTac(p, view.om),
  ]);
  const header = ["Procedure", ...years.map((year) => heading(statisticNamed(`tac_${year}`))), `Lowest median to ${data.years.at(-1)}`];
  return el("div", { class: "together" }, el("h3", {}, `The next TACs: ${viewName()}`),
    el("small", {}, "The median (5%; 95%) over the futures. The TAC that is really set will follow from the real data."),
    table(`The next TACs, ${omName(view.om)}`, header, rows));
}

function rulesView() {
  const procedures = rankedProcedures();
  return [nextTacsTable(procedures), data.series.tac && timeFigures("tac", true).together(), procedures.map(ruleCard)];
}
