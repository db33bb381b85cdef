// A plotly figure. In a trace with `meta: "areas"`, `customdata` holds each point's area.
import { download, element, iconButton, setAttributes } from "./dom.js";
import { themeOf } from "./theme.js";
import { listen } from "./tree.js";

/** @typedef {import("./tree.js").Props} Props */

// The button that saves the plot stands in its right margin.
const BESIDE_TOOLS = 28;
const CONFIG = {
  displayModeBar: false,
  showSendToCloud: false,
  showTips: false,
  typesetMath: false,
  doubleClick: "reset",
};

/** @param {Props} layout @param {HTMLElement} el */
function themed(layout, el) {
  const theme = themeOf(el);
  const axis = {
    gridcolor: theme.line,
    linecolor: theme.line,
    zerolinecolor: theme.muted,
    automargin: true,
    ticklabelstandoff: 4,
  };
  return {
    ...structuredClone(layout),
    margin: { ...layout.margin, r: Math.max(layout.margin?.r ?? 0, BESIDE_TOOLS) },
    template: { layout: { xaxis: axis, yaxis: axis } },
    font: { family: theme.font, size: 11, color: theme.muted },
    hoverlabel: {
      bgcolor: theme.surface,
      bordercolor: theme.line,
      font: { color: theme.text, family: theme.font },
    },
    paper_bgcolor: theme.surface,
    plot_bgcolor: theme.surface,
    uirevision: layout.uirevision ?? "kept",
  };
}

/** @param {import("./tree.js").Context} context @returns {import("./tree.js").Component} */
export function plot(context) {
  const { geography } = context;
  const graph = /** @type {HTMLElement & Props} */ (element("div", "sae-graph"));
  const rings = element("div", "sae-rings");
  const tools = element("div", "sae-tools", iconButton("download", "Save as an image", save));
  const el = element("div", "sae-plot", graph, rings, tools);
  /** @type {Props} */
  let node = {};
  /** @type {any} */
  let Plotly;
  let [width, height, drawing, outdated, destroyed] = [0, 0, false, false, false];
  graph.role = "img";

  async function draw() {
    outdated = true;
    if (drawing || !width || !height) return;
    drawing = true;
    try {
      Plotly ??= await context.plotly();
      while (outdated && !destroyed && width && height) {
        outdated = false;
        const isFirst = !graph.on;
        const layout = { ...themed(node.figure.layout, el), width, height };
        await Plotly.react(graph, node.figure.data, layout, CONFIG);
        if (isFirst) connect();
        drawRings();
        el.dataset.drawn = String(Number(el.dataset.drawn ?? 0) + 1);
      }
    } finally {
      drawing = false;
    }
  }

  function connect() {
    /** @param {Props} event */
    const areaOf = ({ points: [point] }) =>
      point?.data.meta === "areas" ? point.data.customdata[point.pointNumber] : -1;
    graph.on("plotly_hover", (/** @type {Props} */ event) =>
      geography.mark("hovered", areaOf(event)),
    );
    graph.on("plotly_unhover", () => geography.mark("hovered", -1));
    graph.on("plotly_relayout", drawRings);
    graph.on("plotly_click", (/** @type {Props} */ event) => {
      const [point] = event.points;
      if (areaOf(event) >= 0) geography.choose(areaOf(event));
      else if (node.action && point?.data.customdata) {
        context.emit(node.action, point.data.customdata[point.pointNumber]);
      }
    });
  }

  // Marks are laid over the figure, because restyling it would cost as much as drawing it.
  function drawRings() {
    const found = [];
    for (const which of /** @type {const} */ (["example", "selected", "hovered"])) {
      const area = geography.marks[which];
      for (const trace of area < 0 || !graph._fullLayout ? [] : graph.data) {
        const point = trace.meta === "areas" ? trace.customdata.indexOf(area) : -1;
        if (point < 0 || trace.visible === "legendonly") continue;
        const [x, y] = ["x", "y"].map((letter) => {
          const axis = graph._fullLayout[`${letter}axis${(trace[`${letter}axis`] ?? "").slice(1)}`];
          const along = axis.d2p(trace[letter][point]);
          return along >= 0 && along <= axis._length ? along + axis._offset : NaN;
        });
        if (Number.isNaN(x + y)) continue;
        const ring = element("div", `sae-ring sae-${which}`);
        ring.style.transform = `translate(${x}px, ${y}px)`;
        found.push(ring);
      }
    }
    rings.replaceChildren(...found);
  }

  async function save() {
    if (!Plotly) return;
    download(
      await Plotly.toImage(graph, { format: "png", scale: 3, width, height }),
      `${node.label}.png`,
    );
  }

  const observer = new ResizeObserver(([{ contentRect }]) => {
    [width, height] = [Math.floor(contentRect.width), Math.floor(contentRect.height)];
    draw();
  });
  observer.observe(el);
  const stops = [
    listen(geography.marks, "change", drawRings),
    listen(context.events, "theme", draw),
  ];

  return {
    el,
    update(next) {
      node = next;
      setAttributes(graph, { "aria-label": node.label });
      el.style.flexBasis = node.height ? `${node.height}px` : "";
      el.style.minHeight = el.style.flexBasis;
      draw();
    },
    destroy() {
      destroyed = true;
      observer.disconnect();
      stops.forEach((stop) => stop());
      // Plotly's timers may still refer to the graph.
      setTimeout(() => Plotly?.purge(graph), 1000);
    },
  };
}
