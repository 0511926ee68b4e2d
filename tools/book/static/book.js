// Draws a page's figures. Each holds a list of cases: a plain figure has one, and sliders have one
// for each preset.
const plotlyAddress = new URL("plotly.min.js", document.currentScript.src);
const PHONE_PX = 560, MATRIX_PX = 680;

function wrapped(text, letters) {
  const line = new RegExp(`\\S.{0,${letters - 1}}(?= |$)|\\S+`, "g");
  return text.split("<br>").flatMap(part => part.match(line) ?? []).join("<br>");
}

// On a phone, panels are stacked, the legend goes below, and a swipe scrolls the page.
function fitToPhone({ data, layout }) {
  layout.title.font = { size: 13 };
  if (layout.title.subtitle) layout.title.subtitle.font.size = 11;
  layout.font.size = 11;
  layout.dragmode = false;
  if (layout.grid?.columns > 1) {
    const rows = layout.grid.rows * layout.grid.columns;
    Object.assign(layout.grid, { rows, columns: 1 });
    layout.height = 130 + 260 * rows + (layout.sliders ? 90 : 0);
  }
  const legendPx = 20 * Math.min(data.filter(trace => trace.showlegend).length, 6);
  Object.assign(layout.legend, { orientation: "h", yref: "container", x: 0, y: 0 });
  layout.height += legendPx;
  layout.margin = { l: 45, r: 20, t: layout.margin.t, b: 55 + legendPx + (layout.sliders ? 90 : 0) };
  if (layout.polar) Object.assign(layout.margin, { l: 28, r: 28 });
  if (layout.sliders) [...layout.sliders, ...layout.updatemenus].forEach(control => control.pad.t += 15);
  for (const [name, axis] of Object.entries(layout)) {
    if (name.startsWith("yaxis") && axis.ticktext) {
      axis.ticktext = axis.ticktext.map(text => wrapped(text, 16));
      const lines = Math.max(...axis.ticktext.map(text => text.split("<br>").length));
      layout.height += 10 * (lines - 1) * axis.ticktext.length;
    }
    if (name.startsWith("xaxis") && axis.title?.text) axis.title.text = wrapped(axis.title.text, 28);
  }
}

function add(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function setUp(box) {
  const cases = JSON.parse(box.querySelector("script").textContent);
  const [buttons, plot, note] = [add(box, "div"), add(box, "div"), add(box, "p")];
  let shown = 0, width = 0;

  function draw() {
    const [figure, words] = structuredClone(cases[shown][1]);
    width = box.offsetWidth;
    // A matrix, known by its upright labels, needs its width, and scrolls on a phone.
    const drawnPx = figure.layout.xaxis?.tickangle === -90 ? Math.max(width, MATRIX_PX) : width;
    if (drawnPx < PHONE_PX) fitToPhone(figure);
    const topPx = figure.layout.margin.t ?? 55;
    fitHeading(figure.layout, drawnPx);
    figure.layout.height += figure.layout.margin.t - topPx;
    figure.layout.width = drawnPx;
    Plotly.newPlot(plot, { ...figure, config: { displaylogo: false, showSendToCloud: false } });
    note.textContent = words;
    buttons.querySelectorAll("button").forEach((one, i) => one.ariaPressed = i === shown);
  }

  if (cases.length > 1) {
    if (box.closest(".cell")) {
      add(buttons, "p", "This page has the presets. The sliders themselves are in the notebook.");
    }
    cases.forEach(([label], i) => add(buttons, "button", label).onclick = () => { shown = i; draw(); });
  }
  new ResizeObserver(() => box.offsetWidth !== width && draw()).observe(box);
}

// Sphinx takes a search result's excerpt from all of <main>, where this theme has its menus too.
function excerptArticlesOnly() {
  const { htmlToText } = Search;
  Search.htmlToText = (html, anchor) => {
    const article = new DOMParser().parseFromString(html, "text/html").querySelector("article");
    article.querySelectorAll("summary").forEach(fold => fold.remove());
    return htmlToText(`<div role="main">${article.innerHTML}</div>`, anchor);
  };
}

// A heading that is the very query, such as kp.waits on the API page, comes first.
function preferExactHeadings() {
  const query = new URLSearchParams(location.search).get("q")?.trim().toLowerCase();
  Scorer.score = ([, title, , , score]) => score + 100 * title.toLowerCase().endsWith(`> ${query}`);
}

// On the document, and so before Sphinx's own listener, which starts the search.
document.addEventListener("DOMContentLoaded", () => {
  if (typeof Search !== "undefined") {
    excerptArticlesOnly();
    preferExactHeadings();
  }
  const boxes = document.querySelectorAll(".kepler-figure");
  if (boxes.length) {
    Object.assign(add(document.head, "script"), { src: plotlyAddress, onload: () => boxes.forEach(setUp) });
  }
});
