// The decision report's controls.

const draw = mount({
  verdict: verdictView, scores: scoresView, zeh: zehView, worms: wormsView, tradeoff: tradeoffView,
  kobe: kobeView, trials: trialsView, stress: stressView, tables: tablesView, about: aboutView,
});

function refresh() {
  const available = [...groups().filter((om) => om === POOLED), ...shownOms()];
  if (!available.includes(view.om)) view.om = available[0];
  const options = available.map((om) => [om, om === POOLED ? "Reference OMs pooled" : omName(om)]);
  document.getElementById("global-controls").replaceChildren(
    choice("View", options, view.om, (om) => { view.om = om; draw(); }));
  draw();
}

/** A tick box for `flags[position]`. The last one that is ticked stays ticked. */
function tickBox(flags, position, label, title) {
  const onchange = ({ target }) => {
    flags[position] = target.checked = target.checked || flags.filter(Boolean).length === 1;
    refresh();
  };
  return el("label", { title }, el("input", { type: "checkbox", checked: flags[position], onchange }), label);
}

function weightBox(om) {
  const onchange = ({ target }) => {
    if (!target.reportValidity()) target.value = chosen.weights[om];
    chosen.weights[om] = target.valueAsNumber;
    refresh();
  };
  const limits = { type: "number", min: 0, max: 1e9, step: "any", required: true };
  return el("input", { ...limits, value: chosen.weights[om], "aria-label": `Weight of ${omName(om)}`, onchange });
}

function drawChoices() {
  const group = (title, items) => items.length > 0 && el("fieldset", {}, el("legend", {}, title), items.map((item) => el("span", {}, item)));
  const omBox = (om) => tickBox(chosen.oms, om, omName(om), data.oms[om].description);
  const reset = () => { Object.assign(chosen, asInTheStudy()); drawChoices(); refresh(); };
  document.getElementById("choices").replaceChildren(el("div", {},
    group("Procedures", data.procedures.map((each, p) => tickBox(chosen.procedures, p, procedureLabel(p), each.settings))),
    group("Reference OMs and their weights", REFERENCE.map((om) => [omBox(om), weightBox(om)])),
    group("Other OMs, never pooled", d3.range(POOLED).filter((om) => !REFERENCE.includes(om)).map(omBox)),
    el("button", { onclick: reset }, "Back to the study’s choices")));
}

drawChoices();
refresh();
