// The reader's choices in the page's address, so that a reload or a link shows the same page.

function writeAddress() {
  const entries = [
    ...data.oms.flatMap(({ name }, om) => (chosen.oms[om] ? [] : [["without", name]])),
    ...data.procedures.flatMap(({ name }, p) => (chosen.procedures[p] ? [] : [["hide", name]])),
    ...data.oms.flatMap(({ name, weight }, om) => (chosen.weights[om] === weight ? [] : [["weight", `${name}:${chosen.weights[om]}`]])),
    ...(view.om === viewable()[0] ? [] : [["view", omName(view.om)]]),
  ];
  const hash = entries.length ? `#${new URLSearchParams(entries)}` : "";
  if (hash || location.hash.includes("=")) history.replaceState(null, "", location.href.split("#")[0] + hash);
}

/** Applies the address to the study's own choices, and returns the parts that it cannot apply. */
function readAddress() {
  Object.assign(chosen, asInTheStudy());
  view.om = -1;
  const untick = (flags, position) => {
    const allowed = position in flags && flags.some((ticked, other) => ticked && other !== position);
    if (allowed) flags[position] = false;
    return allowed;
  };
  const appliers = new Map(Object.entries({
    without: (name) => untick(chosen.oms, omNamed(name)),
    hide: (name) => untick(chosen.procedures, data.procedures.findIndex((each) => each.name === name)),
    weight(text) {
      const [, name, figure] = text.match(/^(.+):([^:\s]+)$/) ?? [], weight = Number(figure);
      const allowed = REFERENCE.includes(omNamed(name)) && weight >= 0 && weight <= MAX_WEIGHT;
      if (allowed) chosen.weights[omNamed(name)] = weight;
      return allowed;
    },
    view(name) {
      view.om = omNamed(name);
      return viewable().includes(view.om);
    },
  }));
  const entries = location.hash.includes("=") ? [...new URLSearchParams(location.hash.slice(1))] : [];
  return entries.filter(([key, value]) => !appliers.get(key)?.(value)).map((entry) => entry.join("="));
}
