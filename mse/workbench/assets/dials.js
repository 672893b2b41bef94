// The procedure that is being changed, and its sliders. The study's own stay as they are: moving
// one of their settings makes a changed copy.

let selected = study.procedures[0].name;

const variantNamed = (name) => changes.procedures.find((each) => each.name === name);
const originalOf = (name) => study.procedures.find((each) => each.name === (variantNamed(name)?.base ?? name));
const allNames = () => [...study.procedures, ...changes.procedures].map((each) => each.name);

function copySelected(ending) {
  const original = originalOf(selected), stem = `${[...original.name].slice(0, 40).join("")} ${ending}`;
  const name = d3.range(1, study.most + 3).map((n) => (n > 1 ? `${stem} ${n}` : stem)).find((each) => !allNames().includes(each));
  changes.procedures.push({ base: original.name, settings: {}, ...structuredClone(variantNamed(selected)), name });
  selected = name;
  drawPicker();
  return variantNamed(name);
}

function setDial(dial, value, tuned = null) {
  const variant = variantNamed(selected) ?? copySelected("changed");
  variant.settings[dial.name] = value;
  if (JSON.stringify(value) === JSON.stringify(dial.value)) delete variant.settings[dial.name];
  variant.tuned = tuned;
  update();
}

function valueOf(dial) {
  const settings = variantNamed(selected)?.settings ?? {};
  return Object.hasOwn(settings, dial.name) ? settings[dial.name] : dial.value;
}

const rounded = (value) => (value === null ? "" : `${Number(value.toPrecision(6))}`);

/** A number out of range is passed on too, so that the server refuses it and the results are dimmed. */
function numberBox(label, value, onchange, attributes = {}) {
  let before = rounded(value);
  const onfocus = ({ target }) => { before = target.value; };
  const onblur = ({ target }) => { if (target.validity.badInput) target.value = before; };
  const changed = ({ target }) => target.validity.badInput || onchange(target.value === "" ? null : target.valueAsNumber);
  return el("input", { type: "number", step: "any", "aria-label": label, value: before, onchange: changed, onfocus, onblur, ...attributes });
}

/** A slider spans about twice the value. The box beside it takes any number that is allowed. */
function spanOf(dial, value) {
  const size = Math.abs(value || dial.value || dial.size), lowest = value < 0 || (!value && dial.lower === null) ? -2 * size : 0;
  const [low, high] = d3.nice(lowest, dial.whole ? Math.max(2 * size, 6) : 2 * size, 5);
  const [min, max] = [Math.max(low, dial.lower ?? low), Math.min(high, dial.upper ?? high)];
  return { min, max, step: dial.whole ? 1 : d3.tickStep(min, max, 200) };
}

function sliderRow(label, dial, value, original, onchange) {
  const slider = el("input", { type: "range", "aria-label": `Slide ${label}` }), was = el("small");
  const moved = (now) => {
    was.textContent = now === original ? "" : `was ${rounded(original) || "unset"}`;
    slider.classList.toggle("unset", now === null);
  };
  const place = (now) => {
    Object.assign(slider, spanOf(dial, now ?? dial.default)).value = now ?? dial.default ?? 0;
    moved(now);
  };
  const limits = { min: dial.lower, max: dial.upper, step: dial.whole ? 1 : "any", required: Array.isArray(dial.value) };
  const box = numberBox(label, value, (now) => { place(now); onchange(now); }, { ...limits, placeholder: rounded(dial.default) || "unset" });
  slider.addEventListener("input", () => {
    box.value = rounded(slider.valueAsNumber);
    moved(slider.valueAsNumber);
    onchange(slider.valueAsNumber);
  });
  place(value);
  return el("div", { class: "dial" }, el("span", {}, label, " ", was), box, slider);
}

function dialRows(dial) {
  if (!Array.isArray(dial.value)) return sliderRow(dial.name, dial, valueOf(dial), dial.value, (value) => setDial(dial, value));
  return dial.value.map((original, n) =>
    sliderRow(`${dial.name} ${n + 1}`, dial, valueOf(dial)[n], original, (value) => setDial(dial, valueOf(dial).with(n, value))));
}

function drawDials() {
  const { dials } = originalOf(selected), isMain = (dial) => dial.is_main || valueOf(dial) !== null;
  fill("dials", dials.filter(isMain).map(dialRows),
    el("details", {}, el("summary", {}, "Other limits and timing"), dials.filter((dial) => !isMain(dial)).map(dialRows)));
}

function select(name) {
  selected = name;
  drawPicker();
  drawDials();
  drawTuner();
}

function nameBox(variant) {
  const onchange = ({ target }) => {
    const name = target.value.trim();
    if (!name || allNames().includes(name)) {
      target.value = variant.name;
      return complain(`The name was kept, because “${name}” is ${name ? "taken" : "blank"}.`);
    }
    selected = variant.name = name;
    setTimeout(drawPicker); // not while the box is losing the focus
    update();
  };
  return el("label", {}, "Name", el("input", { "aria-label": "Name", value: variant.name, maxlength: 60, required: true, onchange }));
}

function drawPicker() {
  const variant = variantNamed(selected), { name, rule } = originalOf(selected);
  const copy = () => { copySelected("copy"); update(); };
  const remove = () => { changes.procedures.splice(changes.procedures.indexOf(variant), 1); select(name); update(); };
  fill("procedure-picker",
    el("div", { class: "row" },
      choice("Procedure", allNames().map((each) => [each, each]), selected, select),
      el("button", { onclick: copy, disabled: changes.procedures.length >= study.most }, "Copy")),
    // Both are one row high, so that a slider stays under the pointer as its copy is made.
    variant
      ? el("div", { class: "row" }, nameBox(variant), el("button", { onclick: remove }, "Remove"))
      : el("div", { class: "row" }, el("small", {}, `Rule ${rule}. Pinned: a change makes a copy.`)));
}
