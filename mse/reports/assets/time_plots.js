// Plots over time: the procedures together, and then each with its worms.

const NEXT_YEARS = 10, YEARS_BEFORE = 3;
const MOST_BANDS = 3; // more would hide each other
const dashesOf = (p) => DASHES[Math.floor(p / COLOURS.length) % DASHES.length];

function wormsOf(name, p) {
  const { worms } = data.series[name];
  const which = view.om === POOLED ? pool().map(({ om }) => [om, 0]) : d3.cross([view.om], d3.range(worms.shape[2]));
  return which.flatMap(([om, worm], id) => worms(p, om, worm).map((value, y) => ({ id, value, year: data.years[y] })));
}

/** The limit and target lines of a series, each {level, label, stroke, dashes}. A tuning target has `p` too. */
function levelsOf(name, procedures) {
  const limit = { stroke: "#b2182b", dashes: "7 3" }, msy = { stroke: "#444444", dashes: "8 3 2 3" };
  const { target } = data.levels, ofOne = { b_over_target: target.label, b_over_last: "No change" };
  if (name.includes("_over_")) return [{ ...msy, level: 1, label: ofOne[name] ?? data.msyLevel }];
  if (name !== "depletion") return [];
  const targets = targetsOf(procedures).flatMap(([where, own]) => own.map((p) =>
    ({ p, level: data.procedures[p].target, label: `Tuning target ${where}`, stroke: colour(p), dashes: "2 3" })));
  return [
    { ...limit, level: levelOf("limit", view.om), label: data.levels.limit.label },
    { ...msy, level: levelOf("target", view.om), label: target.isStated ? target.label : `${target.label}, ${number(levelOf("target", view.om))}` },
    ...targets,
  ].filter(({ level }) => Number.isFinite(level));
}

const levelKeys = (levels) => d3.groups(levels, (each) => each.label).map(([label, own]) =>
  [lineSwatch(own.length > 1 ? GREY : own[0].stroke, own[0].dashes), label]);

/** What every time plot of one series shares: its axes, the past, and the limit and target lines. */
function timeFrame(name, inSight, past, highest) {
  const series = data.series[name], top = d3.max([...highest, ...past.history.map((row) => row.median), ...past.observed.map((row) => row[1])]);
  return (width, levels, marks, options = {}) => chart(width, {
    ...ownColours, ...options,
    x: { ...YEAR_AXIS, ticks: Math.max(width / 80, 3) },
    // A collapsed stock has an unbounded harvest rate, which would flatten everything else.
    y: { label: series.label, domain: [0, name === "f_over_fmsy" ? Math.min(top, 5) : top || 1], nice: true, grid: true },
    marks: [
      Plot.line(past.history, { x: "year", y: "median", stroke: GREY, strokeWidth: 2, clip: true }),
      Plot.dot(past.observed, { r: 2, fill: "#222" }),
      Plot.ruleX([data.years[0]].filter(inSight), { stroke: GREY }),
      marks,
      levels.map(({ level, stroke, dashes }) => Plot.ruleY([level], { stroke, strokeDasharray: dashes, strokeWidth: 1.3, ariaLabel: () => `level ${level}` })),
    ],
  });
}

const bandMark = ({ p, band }, fillOpacity) => Plot.areaY(band, { x: "year", y1: "lower", y2: "upper", fill: colour(p), fillOpacity, clip: true });
const medianMark = ({ p, band }) =>
  Plot.line(band, { x: "year", y: "median", stroke: colour(p), strokeWidth: 2.5, strokeDasharray: dashesOf(p), clip: true });

function overlayFigure(title, runs, levels, frame, dots) {
  const rows = runs.flatMap(({ p, band }) => band.map((row) => ({ ...row, p })));
  const withBands = runs.length <= MOST_BANDS;
  const marks = () => [
    withBands ? runs.map((run) => bandMark(run, 0.1)) : null,
    runs.map(medianMark),
    Plot.dot(runs.map(({ p, band }) => ({ ...band.at(-1), p })), { x: "year", y: "median", r: 4, fill: (row) => colour(row.p), symbol: (row) => symbol(row.p) }),
    Plot.tip(rows, Plot.pointer({ x: "year", y: "median", title: (row) => `${data.procedures[row.p].label}\n${row.year}: ${interval(row)}` })),
  ];
  const key = legend([...runs.map(({ p }) => [swatch(colour(p), symbol(p)), data.procedures[p].label]), ...levelKeys(levels)]);
  const draw = (width) => frame(width, levels, marks(), { height: Math.min(width * 0.8, 320) });
  const note = `Lines are medians${withBands ? ", and bands hold 90% of the futures" : ""}.${dots}`;
  return figure(title, [{ draw }], { key, note, widest: 1140 });
}

function wormsPanel(run, levels, frame, history) {
  const own = levels.filter(({ p }) => p === undefined || p === run.p);
  const draw = (width) => frame(width, own, [
    bandMark(run, 0.2),
    Plot.line(run.worms, { x: "year", y: "value", z: "id", stroke: "#222", strokeWidth: 0.6, strokeOpacity: 0.5, clip: true }),
    medianMark(run),
    Plot.tip([...history, ...run.band], Plot.pointerX({ x: "year", y: "median", title: (row) => `${row.year}: ${interval(row)}` })),
  ]);
  return { title: procedureLabel(run.p), draw };
}

/** Functions that draw a series: the procedures `together` in one plot, or each `apart` with its worms. */
function timeFigures(name, zoomed) {
  const series = data.series[name], lastNear = Math.min(data.firstDecision + NEXT_YEARS - 1, data.years.at(-1));
  const inSight = (year) => !zoomed || (year >= Math.min(data.firstDecision - YEARS_BEFORE, lastNear) && year <= lastNear);
  const shown = (rows) => rows.filter((row) => inSight(row.year));
  const past = { history: shown(historyOf(name, view.om)), observed: series.observed.filter(([year]) => inSight(year)) };
  const runs = shownProcedures().map((p) => ({ p, band: shown(envelopeOf(name, p, view.om)), worms: shown(wormsOf(name, p)) }));
  const levels = levelsOf(name, shownProcedures());
  const frameFor = (heights) => timeFrame(name, inSight, past, [...runs.flatMap(heights), ...levels.map((each) => each.level)]);
  const title = `${series.label}${zoomed ? `, to ${lastNear}` : ""}: ${viewName()}`;
  const dots = past.observed.length ? ` Black dots are real ${name === "tac" ? "catches" : "data"}.` : "";
  return {
    together: () => overlayFigure(title, runs, levels,
      frameFor((run) => run.band.map((row) => (runs.length <= MOST_BANDS ? row.upper : row.median))), dots),
    apart() {
      const frame = frameFor((run) => [...run.band.map((row) => row.upper), ...run.worms.map((row) => row.value)]);
      const panels = runs.map((run) => wormsPanel(run, levels, frame, past.history));
      return figure(`${title}, with single futures`, panels, { key: legend(levelKeys(levels)) });
    },
  };
}

function wormsView() {
  if (!data.series[view.series]) return [];
  const { together, apart } = timeFigures(view.series, view.years === "next");
  return [
    controls(setting("Show", Object.entries(data.series).map(([key, { label }]) => [key, label]), "series", "worms"),
      setting("Years", [["all", "All"], ["next", "The next ten"]], "years", "worms")),
    shownProcedures().length > 1 && together(),
    apart(),
  ];
}
