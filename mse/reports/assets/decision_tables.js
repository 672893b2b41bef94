// The decision report's tables.

const procedureLabel = (p) => el("span", { class: "procedure" }, swatch(colour(p), symbol(p)), el("span", {}, data.procedures[p].label));
const heading = (s) => ({ text: data.statistics[s].label, title: data.statistics[s].description });
const viewName = () => (view.om === POOLED ? "Reference OMs pooled" : omName(view.om));
const statisticOptions = () => data.statistics.map(({ label }, s) => [s, label]).filter(
  ([, label], s) => data.statistics.findIndex((each) => each.label === label) === s);
const shade = (rank) => `background: ${d3.interpolateRgb("#f7fbff", "#7fb6dc")(rank)}`;

function scoresView() {
  const extra = ["p_ever_below_limit", "lowest_tac"];
  const columns = (data.tables[view.scores] ?? [...data.headline, ...extra]).map(statisticNamed).filter((s) => s >= 0);
  const procedures = shownProcedures();
  const cells = columns.map((s) => {
    const figures = procedures.map((p) => figureOf(p, view.om, s));
    const sign = { higher: 1, lower: -1 }[data.statistics[s].better];
    const best = sign && d3.greatest(figures, (each) => sign * each.median);
    const rank = d3.scaleLinear(d3.extent(figures, (each) => sign * each.median), [0, 1]);
    return figures.map((each) => ({
      text: `${best && each !== best && withinError(each, best) ? "≈ " : ""}${medianText(each)}`,
      title: `${interval(each)}; Monte Carlo error ${Number.isFinite(each.error) ? each.error.toPrecision(2) : "unknown"}`,
      style: best && Number.isFinite(each.median) && shade(rank(sign * each.median)),
    }));
  });
  const rows = procedures.map((p, row) => [procedureLabel(p), ...cells.map((column) => column[row])]);
  const sets = ["Headline", ...Object.keys(data.tables)].map((name) => [name, name]);
  return [
    controls(setting("Statistics", sets, "scores", "scores")),
    el("h3", {}, viewName()),
    table(`Scores, ${omName(view.om)}`, ["Procedure", ...columns.map(heading)], rows),
  ];
}

function trialsView() {
  const trials = shownOms().filter((om) => data.oms[om].base && omNamed(data.oms[om].base) >= 0);
  const orphans = shownOms().filter((om) => data.oms[om].base && !trials.includes(om));
  if (!trials.length && !orphans.length) return [];
  const s = view.trialStatistic, procedures = rankedProcedures();
  const sign = { higher: 1, lower: -1 }[data.statistics[s].better];
  const rows = [], bases = new Set();
  const plain = (om) => [omName(om), data.omNotes[om].words, ...procedures.map((p) => medianText(figureOf(p, om, s)))];
  const largest = d3.max(d3.cross(trials, procedures, (om, p) =>
    Math.abs(figureOf(p, om, s).median - figureOf(p, omNamed(data.oms[om].base), s).median)));
  for (const [base, oms] of d3.group(trials, (om) => omNamed(data.oms[om].base))) {
    bases.add(rows.push(plain(base)) - 1);
    for (const om of oms) {
      rows.push([omName(om), data.omNotes[om].words, ...procedures.map((p) => {
        const [own, before] = [om, base].map((each) => figureOf(p, each, s));
        const change = own.median - before.median, close = withinError(own, before);
        if (Number.isNaN(change)) return "–";
        const tint = d3.interpolateRgb("#ffffff", sign * change > 0 ? "#7fb6dc" : "#f0a066");
        return {
          text: `${medianText(own)} (${close ? "≈" : ""}${change < 0 ? "−" : "+"}${number(Math.abs(change), before.median, own.hasUnit)})`,
          title: interval(own),
          style: sign && !close && `background: ${tint(Math.abs(change) / largest)}`,
        };
      })]);
    }
  }
  rows.push(...orphans.map(plain));
  const { label, description } = data.statistics[s];
  return [
    controls(setting("Statistic", statisticOptions(), "trialStatistic", "trials")),
    el("h3", {}, label),
    el("small", {}, description, sign ? " Orange is worse than the base, and blue better." : "",
      orphans.length ? " Trials whose base was not run have no change shown." : ""),
    table(`Trials, ${label}`, ["OM", "What changes", ...procedures.map((p) => data.procedures[p].label)], rows,
      { textColumns: 2, strong: (row) => bases.has(row) }),
  ];
}

/** In a narrow column the interval goes below the median, and neither is split. */
const inTwoParts = (text) => text.split(/ (?=\()/).map((part, n) => [n ? " " : null, el("span", {}, part)]);

function tablesView() {
  const compared = view.tableProcedure < 0 || !chosen.procedures[view.tableProcedure];
  const focus = data.focus.map(omNamed).filter((om) => groups().includes(om));
  const pairs = compared
    ? d3.cross(focus.length ? focus : [view.om], shownProcedures())
    : groups().map((om) => [om, view.tableProcedure]);
  const options = [[-1, "All procedures, main OMs"], ...shownProcedures().map((p) => [p, `${data.procedures[p].label}, every OM`])];
  const tables = Object.entries(data.tables).map(([title, names]) => {
    const columns = names.map(statisticNamed);
    const rows = pairs.map(([om, p]) => [omName(om), data.procedures[p].label, ...columns.map((s) =>
      ({ text: inTwoParts(interval(figureOf(p, om, s))), "data-statistic": data.statistics[s].name }))]);
    const options = { textColumns: 2, strong: (row) => pairs[row][0] === POOLED };
    return [el("h3", {}, title), table(title, ["OM", "Procedure", ...columns.map(heading)], rows, options)];
  });
  return [controls(setting("Rows", options, "tableProcedure", "tables")), tables];
}

function aboutView() {
  const listing = (title, header, rows) => [el("h3", {}, title), table(title, header, rows, { textColumns: header.length })];
  return [
    listing("Procedures", ["Procedure", "Settings", "Notes"],
      data.procedures.map((each, p) => [procedureLabel(p), each.settings, each.description])),
    listing("Operating models", ["OM", "Description", "Factor", "Role", "Study’s weight", "Data fingerprint"],
      data.oms.map((om, n) => [om.name, data.omNotes[n].words, data.omNotes[n].factor, om.role, `${om.weight}`, om.fingerprint])),
    listing("What each statistic means", ["Statistic", "Meaning", "Name in statistics.csv"],
      data.statistics.map((each) => [each.label, each.description, each.name])),
  ];
}
