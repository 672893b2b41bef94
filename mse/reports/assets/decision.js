// The decision report's controls.

const draw = mount({
  verdict: verdictView, rules: rulesView, grid: gridView, scores: scoresView, zeh: zehView, worms: wormsView,
  tradeoff: tradeoffView, kobe: kobeView, trials: trialsView, stress: stressView, tables: tablesView, about: aboutView,
});
const MAX_WEIGHT = 1e9;
const viewable = () => [...groups().filter((om) => om === POOLED), ...shownOms()];

/** Tables and figures carry the whole stamp themselves. */
function stampPage() {
  const text = stampText(), reset = el("button", { onclick: backToTheStudy }, "Undo");
  document.getElementById("stamp").replaceChildren(...(text ? [el("span", { title: text }, text), reset] : []));
  document.title = `${text && "Changed: "}${data.title}`;
  for (const heading of document.querySelectorAll("h1, h2")) {
    heading.querySelector(".stamp")?.remove();
    if (text) heading.append(el("span", { class: "stamp", title: text }, "changed choices"));
  }
}

function refresh() {
  if (!viewable().includes(view.om)) view.om = viewable()[0];
  const options = viewable().map((om) => [om, om === POOLED ? "Reference OMs pooled" : omName(om)]);
  document.getElementById("global-controls").replaceChildren(
    choice("View", options, view.om, (om) => { view.om = om; writeAddress(); draw(); }));
  stampPage();
  writeAddress();
  draw();
}

function backToTheStudy() {
  Object.assign(chosen, asInTheStudy());
  drawChoices();
  refresh();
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
  const limits = { type: "number", min: 0, max: MAX_WEIGHT, step: "any", required: true };
  return el("input", { ...limits, value: chosen.weights[om], "aria-label": `Weight of ${omName(om)}`, onchange });
}

function drawChoices() {
  const group = (title, items) => items.length > 0 && el("fieldset", {}, el("legend", {}, title), items);
  const omBox = (om) => el("span", {}, tickBox(chosen.oms, om, omName(om), data.omNotes[om].words), REFERENCE.includes(om) && weightBox(om));
  const byFactor = d3.group(d3.range(POOLED), (om) => data.omNotes[om].factor);
  document.getElementById("choices").replaceChildren(
    el("div", { class: "choices" },
      group("Procedures", data.procedures.map((each, p) => el("span", {}, tickBox(chosen.procedures, p, procedureLabel(p), each.settings)))),
      data.factors.map((factor) => group(factor, (byFactor.get(factor) ?? []).map(omBox)))),
    el("button", { onclick: backToTheStudy }, "Back to the study’s choices"));
}

function followAddress() {
  const unused = readAddress(), warning = document.getElementById("address-warning");
  warning.textContent = `These parts of the address do not fit this report, and were not applied: ${unused.join(", ")}.`;
  warning.hidden = !unused.length;
  drawChoices();
  refresh();
}

// The address holds the choices, so links within the page must leave it alone.
for (const link of document.querySelectorAll('a[href^="#"]')) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    document.querySelector(link.hash).scrollIntoView();
  });
}
// The grid's heading sticks below the bar, unless the grid is so wide that it must scroll sideways.
const bar = document.querySelector("nav");
new ResizeObserver(() => document.body.style.setProperty("--bar", `${bar.offsetHeight}px`)).observe(bar);
const gridHolder = document.querySelector("[data-view=grid]");
new MutationObserver(() => gridHolder.classList.toggle("fits", gridHolder.querySelector("table").offsetWidth <= gridHolder.clientWidth))
  .observe(gridHolder, { childList: true });
addEventListener("hashchange", followAddress);
followAddress();
