// Saving a table or a figure as it is shown.

function download(blob, title, ending) {
  const name = title.replace(/[^\p{L}\p{N}]+/gu, "_").replace(/^_|_$/g, "").slice(0, 80) || "saved";
  const link = el("a", { href: URL.createObjectURL(blob), download: `${name}${stampText() ? "_changed" : ""}.${ending}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10000);
}

/** All of a cell's text, even what is folded away. */
function textOf(cell) {
  const copy = cell.cloneNode(true);
  for (const part of copy.querySelectorAll("div, small, summary")) {
    part.before(" ");
    part.after(" ");
  }
  return copy.textContent.replace(/\s+/g, " ").trim();
}

function saveTable(node, title) {
  const field = (text) => {
    // An apostrophe stops a spreadsheet from running a name such as =1+1.
    const formula = /^[=+\-@]/.test(text) && !/^-[\d.,]+$/.test(text);
    return `"${formula ? "'" : ""}${text.replaceAll('"', '""')}"`;
  };
  // The stamp is on every row, so that it stays with any that are copied.
  const stamp = (n) => (node.caption ? [n ? node.caption.textContent : "Note"] : []);
  const textsOf = (row) => [...row.cells].flatMap((cell) => [textOf(cell), ...Array(cell.colSpan - 1).fill("")]);
  const lines = [...node.rows].map((row, n) => [...textsOf(row), ...stamp(n)].map(field).join(","));
  download(new Blob(["\ufeff", lines.join("\r\n")], { type: "text/csv" }), title, "csv");
}

/** One SVG that holds a figure's charts, headings and legend, each where it is on the screen. */
function flatten(node) {
  const frame = node.getBoundingClientRect(), pad = 12;
  const [width, height] = [frame.width + 2 * pad, frame.height + 2 * pad].map(Math.ceil);
  const svg = d3.create("svg").attr("width", width).attr("height", height)
    .attr("font-family", getComputedStyle(node).fontFamily).attr("color", "#1d2730");
  svg.append("rect").attr("width", width).attr("height", height).attr("fill", "white");
  for (const part of node.querySelectorAll("svg")) {
    const box = part.getBoundingClientRect();
    svg.append("g").attr("transform", `translate(${box.x - frame.x + pad},${box.y - frame.y + pad})`)
      .node().append(part.cloneNode(true));
  }
  const texts = document.createTreeWalker(node, NodeFilter.SHOW_TEXT), range = new Range();
  while (texts.nextNode()) {
    const text = texts.currentNode, look = getComputedStyle(text.parentElement);
    for (const word of text.parentElement.closest("svg") ? [] : text.data.matchAll(/\S+/g)) {
      range.setStart(text, word.index);
      range.setEnd(text, word.index + word[0].length);
      const box = range.getClientRects()[0];
      svg.append("text").text(word[0]).attr("dominant-baseline", "central").attr("fill", look.color)
        .attr("x", box.x - frame.x + pad).attr("y", box.y + box.height / 2 - frame.y + pad)
        .attr("font-size", look.fontSize).attr("font-weight", look.fontWeight);
    }
  }
  return { text: new XMLSerializer().serializeToString(svg.node()), width, height };
}

async function saveFigure(node, title, format) {
  const { text, width, height } = flatten(node);
  if (format === "SVG") return download(new Blob([text], { type: "image/svg+xml" }), title, "svg");
  const image = el("img", { src: `data:image/svg+xml,${encodeURIComponent(text)}` });
  await image.decode();
  const canvas = el("canvas", { width: 2 * width, height: 2 * height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((blob) => download(blob, title, "png"));
}
