// Procedures against OMs, trials and breaking points, in one grid that is grouped by factor.

const gridLabel = (name, words) => el("div", {}, el("span", { class: "name" }, name), " ", el("small", {}, words));
const toneOf = (checks, collapsed) =>
  (collapsed ? "collapse" : checks.some((check) => !check.met) ? "missed" : checks.length ? "met" : null);
const markOf = (checks) => (checks.some((check) => !check.met) ? "✗ " : checks.length ? "✓ " : "");

/** A mark beside any other number would be read as a verdict on it. */
const judgesWhatIsShown = ({ statistic, quantile, mean }) => statisticNamed(statistic) === view.grid && (quantile ?? 0.5) === 0.5 && !mean;

/** `every` is each check of one procedure in this OM. */
function gridCell(p, om, every, numbered) {
  const collapsed = collapses(p, om);
  const checks = view.grid < 0 ? every : every.filter(({ position }) => judgesWhatIsShown(data.objectives[position]));
  const ofObjectives = checks.map((check) => el(checks.length > 1 ? "div" : "span", { title: objectiveName(check.position) },
    numbered && el("small", {}, `${check.position + 1}: `), markOf([check]), valueText(check)));
  const text = view.grid >= 0 ? markOf(checks) + medianText(figureOf(p, om, view.grid)) : checks.length ? ofObjectives : "not judged";
  return { text: [text, collapsed && [" ", el("small", { title: lowestOf(p, om).words }, "collapse")]], class: toneOf(checks, collapsed) };
}

function omRows(verdicts) {
  const numbered = new Set(verdicts[0].checks.filter(({ om }) => om !== POOLED).map(({ position }) => position)).size > 1;
  return shownOms().map((om) => ({
    factor: data.omNotes[om].factor,
    cells: [gridLabel(omName(om), data.omNotes[om].words),
      ...verdicts.map(({ procedure, checks }) => gridCell(procedure, om, checks.filter((check) => check.om === om), numbered))],
  }));
}

/** A row for each objective on the pool, or one for the chosen statistic. */
function pooledRows(verdicts) {
  const pooled = (checks) => checks.filter(({ om }) => om === POOLED);
  const row = (words, keep) => [gridLabel("pooled", words), ...verdicts.map((each) => gridCell(each.procedure, POOLED, pooled(each.checks).filter(keep), false))];
  if (view.grid >= 0) return pool().length ? [row("", () => true)] : [];
  return pooled(verdicts[0].checks).map(({ position }) => row(data.objectives[position].sentence, (check) => check.position === position));
}

const threeDigits = (value) => (Math.abs(value) >= 100 ? number(value) : `${Number(value.toPrecision(3))}`);

/** Hovering gives the interval. A note says that one number is not the whole story. */
function breakCell(row) {
  if (!row) return "–";
  const breaks = row.status === "breaks", isClose = !breaks && row.interval !== null && row.lower !== row.upper;
  const text = [breaks ? `at ${threeDigits(row.breaks_at)}` : `${isClose ? "≈" : ""}${row.status}`, row.note && el("small", { class: "note" }, row.note)];
  return { text, title: row.words, class: breaks ? "breaks" : row.status === "already fails" ? "missed" : row.note.includes("collapses") ? "collapse" : "met" };
}

function breakRows(verdicts) {
  const rows = (data.stress?.rows ?? []).filter(({ om }) => chosen.oms[omNamed(om)] ?? true);
  return d3.flatGroup(rows, (row) => row.setting, (row) => row.om, (row) => row.direction).map(([setting, om, , own]) => {
    const tried = `${data.stress.labels[setting]} under ${om}, tried from ${threeDigits(own[0].usual)} to ${threeDigits(own[0].tried_to)}.`;
    const cells = verdicts.map(({ procedure }) => breakCell(own.find((row) => row.procedure === data.procedures[procedure].name)));
    return { factor: data.stress.factors[setting], cells: [gridLabel("Breaks", tried), ...cells] };
  });
}

function gridContents() {
  if (view.grid >= 0) return `${data.statistics[view.grid].label}: the median, or a probability. Marks appear only where an objective judges this figure.`;
  const byOm = data.objectives.flatMap(({ om, sentence }, n) => (om === "pooled" ? [] : [[n + 1, sentence]]));
  return byOm.map(([n, sentence]) => `${byOm.length > 1 ? `${n}: ` : ""}${sentence}.`).join(" ");
}

function gridView() {
  const verdicts = rankedVerdicts(), breaks = breakRows(verdicts), pooled = pooledRows(verdicts);
  const byFactor = d3.group([...omRows(verdicts), ...breaks], (row) => row.factor);
  const rows = [
    [el("small", {}, gridContents())],
    [gridLabel("Tests failed", `of ${verdicts[0].checks.length}`), ...verdicts.map((each) => `${each.missed.length}`)],
    ...(pooled.length ? [["Reference OMs together"], ...pooled] : []),
    ...data.factors.filter((factor) => byFactor.has(factor)).flatMap((factor) => [[factor], ...byFactor.get(factor).map((row) => row.cells)]),
  ];
  const header = ["Operating model or trial", ...verdicts.map((each) => data.procedures[each.procedure].label)];
  // Scrolling sideways would hide the worst procedures, which come last.
  const needed = d3.sum(header, (name) => Math.max(1.3 * d3.max(name.split(" "), textWidth), 60) + 20) + 120;
  const tooWide = needed * (printing ? PAPER.scale : 1) > roomAcross();
  const tone = (name, text) => [el("span", { class: `chip ${name}` }), text];
  return [
    controls(setting("Show", [[-1, "The objectives"], ...statisticOptions()], "grid", "grid")),
    legend([tone("met", "✓ Met"), tone("missed", "✗ Not met"), tone("collapse", data.whatACollapseIs),
      ...(breaks.length ? [tone("breaks", "Breaking point: where an objective first fails, on the study’s own choices")] : [])]),
    table(`Grid, ${view.grid < 0 ? "objectives" : data.statistics[view.grid].label}`, header, rows, { strong: (row) => row === 1, tooWide }),
  ];
}
