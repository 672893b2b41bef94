// Breaking points, which were found when the study ran.

function stressPanel(setting, rows, names) {
  const [safe, broken] = COLOURS, sound = rows.filter((r) => r.status !== "already fails");
  const breaks = rows.filter((r) => r.status === "breaks"), y = "row";
  const draw = (width) => chart(width, {
    height: 50 + 18 * names.length, marginTop: 6,
    marginLeft: Math.min(14 + 7 * d3.max(names, (name) => name.length), width / 2),
    x: { label: data.stress.labels[setting], domain: d3.extent(rows.flatMap((r) => [r.usual, r.tried_to])), ticks: 4, inset: 6 },
    y: { label: null, domain: names, tickSize: 0 },
    marks: [
      Plot.ruleY(sound, { y, x1: "usual", x2: (r) => r.breaks_at ?? r.tried_to, stroke: safe, strokeWidth: 7, strokeOpacity: 0.45 }),
      Plot.tickX(sound, { y, x: "usual", inset: 2 }),
      Plot.ruleY(breaks.filter((r) => r.interval), { y, x1: (r) => r.lower ?? r.tried_to, x2: (r) => r.upper ?? r.tried_to, stroke: broken, strokeWidth: 2 }),
      Plot.dot(breaks, { y, x: "breaks_at", fill: broken, r: 3.5 }),
      Plot.dot(rows.filter((r) => !sound.includes(r)), { y, x: "usual", stroke: broken, symbol: "times" }),
    ],
  });
  return { draw };
}

function stressView() {
  const names = shownProcedures().map((p) => data.procedures[p].name);
  const [rows, drawn] = ["rows", "drawn"].map((key) => (data.stress?.[key] ?? []).filter((r) => names.includes(r.procedure)));
  if (!rows.length) return [];
  const labels = [...new Set(drawn.map((r) => r.row))];
  const panels = d3.groups(drawn, (r) => r.setting).map(([setting, own]) => stressPanel(setting, own, labels));
  const key = legend([[swatch("#8cc0dc"), "Meets the objectives"], [swatch(COLOURS[1], "circle"), "Breaks"], ["× ", "Already fails"], ["| ", "No stress"]]);
  const cells = d3.groups(rows, (r) => r.procedure, (r) => r.om).flatMap(([procedure, byOm]) =>
    byOm.flatMap(([om, own]) => (own.every((r) => r.status === "already fails")
      ? [[procedure, om, "Any", own[0].words, own[0].objective]]
      : own.map((r) => [procedure, om, data.stress.labels[r.setting], r.words, r.objective]))));
  const header = ["Procedure", "OM", "Trial", "Outcome", "Objective"];
  return [
    figure("Where each procedure breaks", panels, { key }),
    el("details", {}, el("summary", {}, "Every breaking point, as a table"), table("Breaking points", header, cells, { textColumns: 5 })),
  ];
}
