// Draws the figure of a `Screen`. plotly.js is 5 MB, so it is no part of the widget's state, which
// a notebook may save. The first screen on a page asks the kernel for it.
const NARROW_PX = 860; // below this the controls stand under the plot, which must leave them room
const PATIENCE_MS = 2000;
const TOUCHES = ["pointerdown", "click", "keyup", "change"];
const SILENT = "Waiting for the kernel, which is busy or has stopped. This plot may be out of date.";

function plotly(model) {
  if (globalThis.keplerPlotly) return Promise.resolve(globalThis.keplerPlotly);
  return new Promise(resolve => {
    model.on("msg:custom", message => message.library && resolve(message.library));
    model.send({ wanted: "library" });
  }).then(source => {
    if (!globalThis.keplerPlotly) {
      const module = { exports: {} };
      new Function("module", "exports", "define", source)(module, module.exports);
      globalThis.keplerPlotly = module.exports;
    }
    return globalThis.keplerPlotly;
  });
}

// Controls move even if no kernel listens. So each touch of one asks for an echo, and `tell` learns
// whether it is overdue. Returns a function that ends the watch.
function watchKernel(model, plot, tell) {
  let echo, timer;
  const ask = () => {
    timer ??= setTimeout(() => tell(true), PATIENCE_MS);
    model.send({ echo: echo = Math.random() });
  };
  const touched = ({ target }) => {
    const isControl = plot.closest(".kepler-explorer")?.contains(target) && !plot.contains(target);
    if (isControl) setTimeout(ask); // after the control's own message
  };
  model.on("msg:custom", message => {
    if (message.echo !== echo) return;
    timer = clearTimeout(timer);
    tell(false);
  });
  TOUCHES.forEach(kind => document.addEventListener(kind, touched, true));
  return () => TOUCHES.forEach(kind => document.removeEventListener(kind, touched, true));
}

function render({ model, el }) {
  const warning = el.appendChild(document.createElement("div"));
  const plot = el.appendChild(document.createElement("div"));
  warning.className = "kepler-warning";
  let Plotly, pending, failure = "", isSilent = false;
  const dim = () => {
    warning.textContent = isSilent ? SILENT : failure;
    plot.style.opacity = model.get("dimmed") || warning.textContent ? 0.25 : 1;
  };
  const fail = error => {
    failure = `The browser could not draw this case: ${error?.message ?? error}`;
    dim();
  };
  const draw = async () => {
    pending = false;
    if (!Plotly || !plot.offsetWidth) return;
    if (failure) Plotly.purge(plot); // it may have been left half drawn
    const { data, layout } = JSON.parse(model.get("figure"));
    const isNarrow = plot.closest(".kepler-explorer").offsetWidth < NARROW_PX;
    if (isNarrow) layout.height -= 110;
    layout.width = plot.offsetWidth;
    fitHeading(layout, layout.width, isNarrow ? 1 : 2);
    plot.style.height = `${layout.height}px`;
    plot.classList.add("kepler-drawn");
    await Plotly.react(plot, data, layout, { displaylogo: false, showSendToCloud: false });
    failure = "";
    dim();
  };
  // Figures that come faster than they can be drawn are skipped, all but the last.
  const drawSoon = () => { pending ||= requestAnimationFrame(() => draw().catch(fail)); };
  let width = 0;
  const resized = new ResizeObserver(() => {
    if (width !== plot.offsetWidth) drawSoon();
    width = plot.offsetWidth;
  });
  model.on("change:figure", drawSoon);
  model.on("change:dimmed", dim);
  dim();
  resized.observe(plot);
  plotly(model).then(library => { Plotly = library; drawSoon(); }, fail);
  const unwatch = watchKernel(model, plot, overdue => { isSilent = overdue; dim(); });
  return () => { unwatch(); resized.disconnect(); Plotly?.purge(plot); };
}

export default { render };
