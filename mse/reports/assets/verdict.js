// The first screen: who meets the objectives, where the others fail, and the cost in catch.

const storedVerdicts = d3.index(data.verdicts, (row) => row[0], (row) => row[1], (row) => row[2]);
const storedLowest = d3.index(data.lowest, (row) => row[0], (row) => row[1]);

/** What Python found of objective number `position`, with the study's weights. */
function asJudged(procedure, position, om) {
  const [, , , value, error, bound, met, close] = storedVerdicts.get(data.procedures[procedure].name).get(position + 1).get(omName(om)) ?? [];
  return { value: value ?? NaN, error: error ?? NaN, bound: bound ?? NaN, met, close };
}

/** {median, error}: the figure that an objective judges, pooled with the reader's weights. */
function reweightedFigure(procedure, position) {
  const objective = data.objectives[position], statistic = statisticNamed(objective.statistic);
  const { error } = asJudged(procedure, position, POOLED), parts = pooledParts(procedure, statistic);
  if (objective.mean) return { median: pooledMean(parts, statistic), error };
  const point = POINTS.indexOf(objective.quantile ?? 0.5);
  if (point < 0) return { median: weightedQuantiles(parts, [objective.quantile])[0], error };
  return { median: figureOf(procedure, POOLED, statistic)[["median", "lower", "upper"][point]], error };
}

/** A copy of Python's `judge`, for weights that Python never saw. A test holds it to the original. */
function rejudged(procedure, position, other, remnant) {
  const objective = data.objectives[position], own = reweightedFigure(procedure, position);
  const scale = other < 0 ? { median: 1, error: 0 } : reweightedFigure(other, position);
  const bound = objective.bound * scale.median, margin = objective.sign * (own.median - bound);
  const close = other !== procedure && Math.abs(margin) < Z_95 * Math.hypot(own.error, objective.bound * scale.error);
  return { value: own.median, bound, met: margin >= 0 && !remnant, close };
}

function checksOf(procedure, position) {
  const objective = data.objectives[position];
  const other = data.procedures.findIndex((each) => each.name === objective.relative_to);
  const oms = objective.om === "each" ? shownOms() : groups().filter((om) => omName(om) === objective.om);
  return oms.map((om) => {
    const [ours, theirs] = [procedure, other < 0 ? procedure : other].map((p) => figureOf(p, om, statisticNamed(objective.statistic)));
    const remnant = ours.remnant || theirs.remnant;
    const verdict = om === POOLED && reweighted() ? rejudged(procedure, position, other, remnant) : asJudged(procedure, position, om);
    return { position, om, remnant, hasUnit: ours.hasUnit, ...verdict };
  });
}

const MOST_LISTED = 6;
const objectiveName = (position) => data.objectives[position].name || `Objective ${position + 1}`;

/** The median of each future's lowest depletion under one OM. It has no `words` if there is none. */
function lowestOf(procedure, om) {
  const [, , depletion, collapses, words] = storedLowest.get(data.procedures[procedure].name)?.get(omName(om)) ?? [];
  return { om, depletion, collapses, words };
}

const collapses = (procedure, om) => Boolean(lowestOf(procedure, om).collapses);

function lowestStock(procedure) {
  const lowest = d3.least(shownOms().map((om) => lowestOf(procedure, om)).filter((each) => each.words), (each) => each.depletion);
  return lowest ? `${lowest.words} (${omName(lowest.om)})` : "not known";
}

/** How far a figure is from its bound, as a share of the larger. Having no result is the worst. */
const shortfall = ({ value, bound }) =>
  (Number.isNaN(value + bound) ? 2 : Math.abs(value - bound) / (Math.max(Math.abs(value), Math.abs(bound)) || 1));

function valueText({ value, bound, close, hasUnit, remnant }) {
  if (Number.isNaN(value)) return "no result";
  const [own, limit] = [value, bound].map((x) => number(x, x, hasUnit));
  return `${close ? "≈" : ""}${own === limit && value !== bound ? value.toPrecision(4) : own}${remnantOf({ remnant })}`;
}

/** The worst first. Only the mildest of a long list are folded away. */
function describeChecks(checks) {
  const texts = d3.sort(checks, (check) => -shortfall(check)).map((check) => `${omName(check.om)} (${valueText(check)})`);
  if (texts.length <= MOST_LISTED) return texts.join(", ");
  return [`${texts.length} OMs, worst in ${texts.slice(0, 3).join(", ")}`,
    el("details", { open: printing }, el("summary", {}, `The other ${texts.length - 3}`), texts.slice(3).join(", "))];
}

/** Every OM is named, except the many trials of an OM that collapses even without them. */
function describeCollapses(procedure, oms) {
  const trialsOf = d3.group(oms.filter((om) => oms.includes(omNamed(data.oms[om].base))), (om) => omNamed(data.oms[om].base));
  const counted = (base) => (trialsOf.get(base)?.length > MOST_LISTED ? trialsOf.get(base) : []);
  const summed = oms.flatMap(counted), named = oms.filter((om) => !summed.includes(om) || counted(om).length);
  return named.map((om) => `${omName(om)} (${lowestOf(procedure, om).words})` + (counted(om).length ? ` and ${counted(om).length} of its trials` : "")).join(", ");
}

function verdictOf(procedure) {
  const results = data.objectives.map((_, position) => ({ name: objectiveName(position), checks: checksOf(procedure, position) }))
    .filter(({ checks }) => checks.length);
  const lines = (keep, prefix) => results.filter(({ checks }) => checks.some(keep)).map(({ name, checks }) =>
    el("div", {}, `${prefix}${name}: `, describeChecks(checks.filter(keep))));
  const failures = lines((check) => !check.met, "");
  const narrow = lines((check) => check.met && check.close, "Only just meets ");
  const collapsed = shownOms().filter((om) => collapses(procedure, om));
  const notes = [
    failures,
    collapsed.length > 0 && el("div", {}, el("strong", {}, "The stock collapses"), ` in ${describeCollapses(procedure, collapsed)}`),
    narrow.map((line) => el("div", { class: "quiet" }, line)),
  ];
  const checks = results.flatMap((each) => each.checks), missed = checks.filter((check) => !check.met);
  return { procedure, judged: results.length, failed: failures.length, checks, missed, collapsed, notes };
}

/** Those that fail the fewest tests come first, and among equals those that fall least short. */
const rankedVerdicts = () =>
  d3.sort(shownProcedures().map(verdictOf), (each) => each.missed.length, (each) => d3.sum(each.missed, shortfall));
const rankedProcedures = () => rankedVerdicts().map((each) => each.procedure);

/** Whether an objective's OM, or the whole pool, has been left out. */
const isUntested = (position) => !checksOf(0, position).length;

function answer(verdicts) {
  const untested = d3.range(data.objectives.length).filter(isUntested).map(objectiveName);
  if (!untested.length || !verdicts[0].judged) return whoMeets(verdicts, data.everyObjective);
  return `Not tested on this choice of operating models: ${untested.join("; ")}. ${whoMeets(verdicts, "the rest")}`;
}

function whoMeets(verdicts, objectives) {
  if (!verdicts[0].judged) return "No objective can be judged on this choice of operating models.";
  const labelsOf = (some) => some.map((each) => data.procedures[each.procedure].label), list = new Intl.ListFormat("en-GB");
  const passing = verdicts.filter((each) => !each.failed), names = labelsOf(passing);
  if (!names.length) return "No procedure meets every objective.";
  const isLong = names.join().length > 90, risky = labelsOf(passing.filter((each) => each.collapsed.length));
  const but = risky.length ? ` But the stock collapses under ${isLong ? `${risky.length} of them` : list.format(risky)}.` : "";
  if (isLong) return `Procedures that meet ${objectives}: ${names.length} of ${verdicts.length}.${but}`;
  return `${list.format(names)} meet${names.length > 1 ? "" : "s"} ${objectives}.${but}`;
}

function catchColumns(verdicts) {
  if (!data.catch) return { header: [], cells: () => [] };
  const statistic = statisticNamed(data.catch), om = pool().length ? POOLED : shownOms()[0];
  const catchOf = (procedure) => figureOf(procedure, om, statistic);
  const best = d3.greatest(verdicts.map((each) => catchOf(each.procedure)), (figure) => figure.median);
  const cost = (own) => {
    if (!best || Number.isNaN(own.median)) return "–";
    if (own.median === best.median) return "highest";
    const percent = (100 * (1 - own.median / best.median)).toFixed(0);
    return `${withinError(own, best) ? "≈" : ""}${number(best.median - own.median, best.median, true)} less (${percent}%)`;
  };
  return {
    header: [`${data.statistics[statistic].label}, ${omName(om)}`, "Cost against the highest", `Lowest median ${data.series.tac?.label ?? "TAC"}`],
    cells: (procedure) => [interval(catchOf(procedure)), cost(catchOf(procedure)), { text: lowestMedianTac(procedure, om), style: "white-space: normal" }],
  };
}

/** Only objectives that were agreed give a verdict its colour. */
function statusOf({ judged, failed, checks, missed, collapsed }) {
  if (!judged) return "–";
  const inPart = judged < data.objectives.length;
  const tone = data.standing !== "agreed" || (inPart && !failed) ? "example" : failed ? "fails" : "meets";
  if (!failed && collapsed.length) return el("span", { class: "fails", style: "white-space: normal" }, `Meets ${inPart ? "those tested" : "all"}, but collapses`);
  const tests = `${missed.length} of ${checks.length} test${checks.length > 1 ? "s" : ""}`;
  return el("span", { class: tone }, failed ? `${tone === "example" ? "Misses" : "✗ Fails"} ${tests}` : inPart ? "Meets those tested" : "✓ Meets all");
}

function verdictView() {
  const verdicts = rankedVerdicts(), catches = catchColumns(verdicts);
  const rows = verdicts.map((each) => [procedureLabel(each.procedure), statusOf(each), { text: each.notes, class: "text long" },
    ...catches.cells(each.procedure), { text: lowestStock(each.procedure), class: "long", style: "white-space: normal; min-width: 7em" }]);
  const verdictHeading = data.standing === "agreed" ? "Verdict" : "On the example objectives";
  return [
    (reweighted() || chosen.oms.includes(false)) && el("p", { class: "warning" },
      "You have changed the operating models or their weights, so this is not the study’s own result. Pooled figures and their errors are now approximate. ",
      `In the pool: ${pool().map(({ om, share }) => `${omName(om)} ${(100 * share).toFixed(0)}%`).join(", ") || "none"}.`),
    el("ol", {}, data.objectives.map(({ name, sentence }, position) =>
      el("li", {}, name && el("strong", {}, `${name}. `), `${sentence}.`, isUntested(position) && el("strong", {}, " Not tested.")))),
    el("p", { class: "answer" }, answer(verdicts)),
    data.standing === "none" && el("p", { class: "quiet" }, "The study states no objectives, so this one stands in."),
    table("Objectives", ["Procedure", verdictHeading, "Where it falls short", ...catches.header, "Lowest stock on the way"], rows, { textColumns: 3 }),
    el("small", { class: "block" }, "A test is one objective in one OM, or in the pool; the procedure that fails the fewest comes first. ",
      verdicts.some((each) => each.collapsed.length) && `${data.whatACollapseIs} `,
      "Catch is the median (5%; 95%), and the lowest stock the median of each future’s lowest. ≈ and “only just” mark differences within Monte Carlo error."),
  ];
}
