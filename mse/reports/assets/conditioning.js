// The conditioning report. A section appears only if the chosen OM has the tables for it.

let current = 0;
const precise = (value) => (value == null ? "–" : Math.abs(value) >= 1000 ? number(value) : `${+value.toPrecision(4)}`);
const words = (key) => key[0].toUpperCase() + key.slice(1).replaceAll("_", " ");
const YEARLY = /^(spawning_biomass|depletion|recruitment)_(\d{4})$/;
const SERIES = { spawning_biomass: data.spawning, depletion: "Depletion, B / K", recruitment: "Recruits (fish)" };
const BIG_NUMBERS = { tickFormat: (value) => d3.format(Math.abs(value) >= 1000 ? "~s" : "~g")(value) };

const tick = (isMet) => el("span", { class: isMet ? "meets" : "fails" }, isMet ? "✓ Yes" : "✗ No");

function rowsOf(name, om = current) {
  const columns = Object.entries(data.oms[om].tables[name] ?? {});
  return (columns[0]?.[1] ?? []).map((_, row) => Object.fromEntries(columns.map(([key, values]) => [key, values[row]])));
}

const yearly = (name, om) => rowsOf("estimates", om).flatMap((row) => {
  const [, series, year] = row.quantity.match(YEARLY) ?? [];
  return series === name ? [{ ...row, year: +year }] : [];
});

const titled = (title, panels, options) => panels.length > 0 && figure(`${title}: ${data.oms[current].name}`, panels, options);
const lineKey = (names) => legend(names.map((name, n) => [lineSwatch(colour(n), DASHES[n % DASHES.length]), name]));

/** A line for each of `named`, a list of [name, rows]. */
function lines(named, x, y, axes) {
  const all = named.flatMap(([name, rows]) => rows.map((row) => ({ ...row, name })));
  return (width) => chart(width, {
    x: axes.x, y: { zero: true, grid: true, ...BIG_NUMBERS, ...axes.y },
    marks: [
      named.map(([, rows], n) => Plot.line(rows, { x, y, stroke: colour(n), strokeDasharray: DASHES[n % DASHES.length], clip: true })),
      Plot.tip(all, Plot.pointer({ x, y, title: (row) => `${row.name}\n${precise(row[x]).replace(/^(\d),/, "$1")}: ${precise(row[y])}` })),
    ],
  });
}

function overviewView() {
  const quantities = { k_sp: `K (${data.spawningUnit})`, final_depletion: "Final depletion", msy: `${data.msy} (${data.unit})`, msyl: `${data.bMsy} / K` };
  const estimates = data.oms.map((_, om) => d3.index(rowsOf("estimates", om), (row) => row.quantity));
  const rows = data.oms.map((om, n) => [
    om.name, om.description,
    om.assumed ? "Assumed" : tick(!(om.convergence.faults.length || om.convergence.mismatch)),
    ...Object.keys(quantities).map((key) => {
      const [own, first] = [n, 0].map((each) => estimates[each].get(key).estimate);
      return [number(own, own, key === "k_sp" || key === "msy"), n > 0 && el("small", {}, ` (${d3.format("+.0%")(own / first - 1)})`)];
    }),
  ]);
  const panels = ["spawning_biomass", "depletion"].map((name) => ({
    draw: lines(data.oms.map((om, n) => [om.name, yearly(name, n)]), "year", "estimate", { x: YEAR_AXIS, y: { label: SERIES[name] } }),
  }));
  return [
    data.oms.length > 1 && el("small", {}, `Brackets give the change from ${data.oms[0].name}.`),
    table("Sensitivity", ["OM", "Description", data.oms[0].source ? "Replay exact" : "Converged", ...Object.values(quantities)], rows, { textColumns: 3 }),
    figure("All operating models", panels, { key: lineKey(data.oms.map((om) => om.name)) }),
  ];
}

function replayView() {
  const worst = rowsOf("replay_errors");
  if (!worst.length) return null;
  const named = (quantity) => quantity.replace("spawning_biomass", data.spawning);
  const percent = (error) => (error == null ? "–" : `${+(100 * error).toPrecision(2)}%`);
  const series = d3.groups(rowsOf("replay").filter((row) => row.fishing === "from catch"), (row) => row.quantity);
  const beside = ([quantity, rows]) => ({
    title: named(quantity),
    draw: (width) => chart(width, {
      x: { ...YEAR_AXIS, inset: 6 }, y: { label: null, zero: true, grid: true, ...BIG_NUMBERS },
      marks: [
        Plot.dot(rows, { x: "year", y: "theirs", stroke: "#222", strokeWidth: 1, r: 2.5 }),
        Plot.line(rows, { x: "year", y: "ours", stroke: colour(0), strokeWidth: 2 }),
        Plot.tip(rows, Plot.pointerX({ x: "year", y: "theirs", title: (r) => `${r.year}\nOurs ${precise(r.ours)}\nTheirs ${precise(r.theirs)}\nError ${percent(r.error)}` })),
      ],
    }),
  });
  const errors = series.filter(([quantity]) => /^(spawning_biomass|numbers)/.test(quantity))
    .map(([quantity, rows]) => [quantity === "numbers" ? "Numbers, at the worst age" : named(quantity), rows.map((row) => ({ year: row.year, error: 100 * row.error }))]);
  return [
    el("p", {}, "The assessment’s history, and any forecast, was run again through the kernel that runs the closed loop, with F solved from the catch. This table gives the largest error in each quantity, and replay.csv has every year. An index is shown as the abundance that it follows."),
    table("Replay", ["Quantity", "Fishing", "Within tolerance", "Year", "Ours", "Theirs", "Error", "Tolerance"], worst.map((row) => [
      named(row.quantity), row.fishing, row.tolerance == null ? "Rounding" : tick(row.error != null && Math.abs(row.error) <= row.tolerance), `${row.year ?? ""}`,
      ...[row.ours, row.theirs].map((value) => d3.format(",.6~g")(value)), percent(row.error), percent(row.tolerance),
    ]), { textColumns: 3 }),
    titled("Theirs (circles) and ours (line)", series.filter(([quantity]) => quantity !== "numbers").map(beside)),
    titled("Errors of the replay", [{ draw: lines(errors, "year", "error", { x: YEAR_AXIS, y: { label: "Error (%)" } }) }], { key: lineKey(errors.map(([name]) => name)) }),
  ];
}

function choicesView() {
  const rows = rowsOf("choices").map((row) => [row.setting, row.value || "–", row.reason]);
  return rows.length > 0 && [
    el("p", {}, "Each of these can be changed in an import file."),
    table("Choices", ["Setting", "Value", "Why"], rows, { textColumns: 3 }),
  ];
}

function stockView() {
  const panels = Object.entries(SERIES).map(([name, label]) => [yearly(name, current), label]).filter(([rows]) => rows.length);
  return [
    data.oms[current].notes.map((note) => el("p", {}, note)),
    titled(data.oms[current].source ? "The OM’s past" : "Estimates and 95% intervals", panels.map(([rows, label]) => ({
      draw: (width) => chart(width, {
        x: YEAR_AXIS,
        y: { label, grid: true, ...BIG_NUMBERS, domain: [0, Math.min(d3.max(rows, (r) => r.upper ?? r.estimate), 2 * d3.max(rows, (r) => r.estimate))] },
        marks: [
          Plot.areaY(rows, { x: "year", y1: "lower", y2: "upper", fill: colour(0), fillOpacity: 0.2, clip: true }),
          Plot.line(rows, { x: "year", y: "estimate", stroke: colour(0), strokeWidth: 2 }),
          Plot.tip(rows, Plot.pointerX({ x: "year", y: "estimate", title: (r) => `${r.year}: ${precise(r.estimate)} (${precise(r.lower)}; ${precise(r.upper)})` })),
        ],
      }),
    }))),
  ];
}

function fishingView() {
  const rows = rowsOf("fishing"), atMsy = rows[0]?.at_msy;
  if (!rows.length) return null;
  const has = (key) => rows.some((row) => Number.isFinite(row[key]));
  const panel = (label, y, marks, title, note) => ({
    note,
    draw: (width) => chart(width, {
      x: { ...YEAR_AXIS, inset: 6 }, y: { label, zero: true, grid: true, ...BIG_NUMBERS },
      marks: [marks, Plot.tip(rows, Plot.pointerX({ x: "year", y, title }))],
    }),
  });
  const catches = panel(`Catch (${data.unit})`, "removals", [
    Plot.rectY(rows, { x1: (row) => row.year - 0.4, x2: (row) => row.year + 0.4, y: "removals", fill: colour(5) }),
    Plot.dot(rows, { x: "year", y: "landings", fill: "#222", r: 2 }),
  ], (row) => `${row.year}\nRemovals ${precise(row.removals)}\nLegal landings ${precise(row.landings)}`,
  "Removals are all that fishing killed: landings, dead discards, illegal catch and depredation.");
  const rates = panel("Harvest rate (a year)", "harvest_rate", [
    has("at_msy") ? Plot.ruleY([atMsy], { stroke: colour(1), strokeWidth: 1.5, strokeDasharray: DASHES[1] }) : null,
    Plot.line(rows, { x: "year", y: "harvest_rate", stroke: colour(0), strokeWidth: 2 }),
  ], (row) => `${row.year}: ${precise(row.harvest_rate)}`,
  "All removals over the biomass available to the fleets that take the TAC, as in F / F_MSY. Where the OM has draws, each of the two is a median.");
  const key = legend([
    [swatch(colour(5)), "Removals"],
    has("landings") && [swatch("#222", "circle"), "Legal landings"],
    has("harvest_rate") && [lineSwatch(colour(0)), "Harvest rate"],
    has("harvest_rate") && has("at_msy") && [lineSwatch(colour(1), DASHES[1]), `Harvest rate at ${data.msy}, ${+atMsy.toPrecision(3)}`],
  ].filter(Boolean));
  return titled("Past fishing", has("harvest_rate") ? [catches, rates] : [catches], { key });
}

function fitPanel(title, rows, label, x = "year", axis = YEAR_AXIS) {
  const draw = (width) => chart(width, {
    x: { ...axis, inset: 6 }, y: { label, zero: true, grid: true, ...BIG_NUMBERS },
    marks: [
      Plot.line(rows, { x, y: "fitted", stroke: colour(0), strokeWidth: 2 }),
      Plot.dot(rows, { x, y: "observed", fill: "#222", r: 2.5 }),
      Plot.tip(rows, Plot.pointerX({ x, y: "observed", title: (r) => `${r[x]}\nObserved ${precise(r.observed)}\nFitted ${precise(r.fitted)}` })),
    ],
  });
  return { title, draw };
}

function residualPanel(title, rows) {
  const reach = Math.max(2.5, d3.max(rows, (row) => Math.abs(row.residual)));
  const draw = (width) => chart(width, {
    x: { ...YEAR_AXIS, inset: 6 }, y: { label: "Standardised residual", domain: [-reach, reach], grid: true },
    marks: [
      Plot.ruleY([0]), Plot.ruleX(rows, { x: "year", y: "residual", stroke: colour(0) }),
      Plot.dot(rows, { x: "year", y: "residual", fill: colour(0), tip: true, title: (r) => `${r.year}: ${precise(r.residual)}` }),
    ],
  });
  return { title, draw };
}

function fitsView() {
  const indices = d3.groups(rowsOf("indices"), (row) => row.index), tags = rowsOf("tags"), anchors = rowsOf("anchors");
  const totals = ["observed", "fitted"].map((key) => d3.cumsum(tags, (row) => row[key]));
  const cumulative = tags.map(({ year }, n) => ({ year, observed: totals[0][n], fitted: totals[1][n] }));
  const tagResiduals = tags.filter((r) => r.fitted > 0).map((r) => ({ year: r.year, residual: (r.observed - r.fitted) / Math.sqrt(r.fitted) }));
  const curve = rowsOf("stock_recruit");
  const hasTags = (panel) => (tags.length ? [panel] : []);
  return [
    titled("Observed (dots) and fitted (line)", [
      ...indices.map(([name, rows]) => fitPanel(name, rows, "Index")),
      ...d3.groups(rowsOf("catches"), (row) => row.fleet).map(([name, rows]) => fitPanel(`Catch of ${name}`, rows, `Removals (${data.unit})`)),
      ...hasTags(fitPanel("Tags", cumulative, "Cumulative recaptures (fish)")),
      ...(curve.length ? [fitPanel("Stock and recruitment", curve, "Recruits (fish)", "spawning", { label: data.spawning, ticks: 5, ...BIG_NUMBERS })] : []),
    ]),
    titled("Residuals", [...indices.map(([name, rows]) => residualPanel(name, rows)), ...hasTags(residualPanel("Tags", tagResiduals))]),
    anchors.length > 0 && [
      el("h3", {}, "Anchors, which were fitted and so test nothing"),
      table("Anchors", ["Anchor", "Published", "Fitted", "Log-scale sd"],
        anchors.map((row) => [row.anchor, ...[row.published, row.fitted, row.log_sd].map(precise)])),
    ],
  ];
}

function selectivityView() {
  const curves = d3.groups(rowsOf("selectivity"), (row) => row.curve);
  const draw = lines(curves, "age", "selectivity", { x: { label: "Age (years)" }, y: { label: "Selectivity" } });
  return titled("Selectivity at age", curves.length ? [{ draw }] : [], { key: lineKey(curves.map(([name]) => name)) });
}

function compositionsView() {
  const sets = d3.groups(rowsOf("compositions"), (row) => row.data);
  const overYears = (rows) => d3.rollups(rows, (same) => ({
    bin: same[0].bin, observed: d3.mean(same, (row) => row.observed), fitted: d3.mean(same, (row) => row.fitted),
  }), (row) => row.bin).map(([, row]) => row);
  const bubbles = ([title, rows]) => ({
    title,
    draw: (width) => chart(width, {
      height: 340, color: { type: "identity" }, r: { domain: [0, 3], range: [0, 5] },
      x: { ...YEAR_AXIS, inset: 8 }, y: { label: words(rows[0].by), inset: 8 },
      marks: [Plot.dot(rows.filter((row) => row.residual != null), {
        x: "year", y: "bin", r: (row) => Math.abs(row.residual), stroke: (row) => colour(+(row.residual < 0)), strokeWidth: 1,
        fill: (row) => (row.residual > 0 ? colour(0) : "white"), fillOpacity: 0.6, tip: true,
        title: (row) => `${row.year}, ${row.by} ${row.bin}\nResidual ${precise(row.residual)}`,
      })],
    }),
  });
  return [
    titled("Mean over years, observed (dots) and fitted (line)", sets.map(([name, rows]) =>
      fitPanel(name, overYears(rows), rows[0].measure, "bin", { label: words(rows[0].by) }))),
    titled("Standardised residuals", sets.map(bubbles), {
      key: legend([[swatch(colour(0), "circle"), "More than fitted (filled)"], [swatch(colour(1), "circle"), "Fewer than fitted (open); area shows size"]]),
    }),
  ];
}

function listing(title, rows, textColumns = 1) {
  if (!rows.length) return null;
  const show = (value) => (typeof value === "boolean" ? (value ? "yes" : "no") : typeof value === "string" ? value : precise(value));
  return [el("h3", {}, title), table(title, Object.keys(rows[0]).map(words), rows.map((row) => Object.values(row).map(show)), { textColumns })];
}

function diagnosticsView() {
  const profiles = d3.groups(rowsOf("profiles"), (row) => row.parameter, (row) => row.source);
  const peels = d3.groups(rowsOf("retrospectives"), (row) => `To ${row.last_year}${row.converged ? "" : " (did not converge)"}`);
  const rho = rowsOf("estimates").find((row) => row.quantity === "mohns_rho");
  const profile = ([parameter, sources]) => titled(`Likelihood profile of ${parameter}`, [{
    draw: lines(sources, "value", "change", { x: { label: parameter, ticks: 5, ...BIG_NUMBERS }, y: { label: "Rise in negative log-likelihood", domain: [0, 8] } }),
    note: "Each source is shown from its own lowest point. A rise of 1.92 in the total marks the 95% interval. Points that did not converge are left out.",
  }], { key: lineKey(sources.map(([name]) => name)) });
  const retrospective = ["spawning_biomass", "depletion"].map((name) =>
    ({ draw: lines(peels, "year", name, { x: YEAR_AXIS, y: { label: SERIES[name] } }) }));
  return [
    profiles.map(profile),
    peels.length > 0 && titled(`Retrospectives, Mohn’s rho ${precise(rho?.estimate)}`, retrospective, { key: lineKey(peels.map(([name]) => name)) }),
    listing("Jittered starts", rowsOf("jitters")),
    listing("Sensitivity to the priors", rowsOf("prior_sensitivity")),
    listing("Posterior sampling", rowsOf("sampling")),
  ];
}

function numbersView() {
  const om = data.oms[current];
  const show = (value) => (Array.isArray(value) ? value.join("; ") || "none" : typeof value === "number" ? precise(value) : `${value}`);
  const facts = { ...(om.source ? { source: om.source, draws: om.convergence.draws } : om.convergence), data_fingerprint: om.fingerprint };
  return [
    el("h3", {}, `${om.source ? "Source" : "Convergence"}: ${om.name}`),
    el("dl", {}, Object.entries(facts).map(([key, value]) => [el("dt", {}, words(key)), el("dd", {}, show(value))])),
    listing(`Estimates: ${om.name}`, rowsOf("estimates").filter((row) => !YEARLY.test(row.quantity))),
  ];
}

const draw = mount({
  overview: overviewView, replay: replayView, choices: choicesView, stock: stockView, fishing: fishingView, fits: fitsView,
  selectivity: selectivityView, compositions: compositionsView, diagnostics: diagnosticsView, numbers: numbersView,
});
document.getElementById("global-controls").append(
  choice("Operating model", data.oms.map((om, n) => [n, om.name]), current, (om) => { current = om; draw(); }));
draw();
