// Draws the charts that are in view, switches portfolios and lines, and keeps a live page up to date.
"use strict";

const PAUSE_MS = 500;
const AXIS = {
  automargin: true,
  fixedrange: true,
  gridcolor: "#eef1f4",
  zerolinecolor: "#c5ccd5",
  linecolor: "#c5ccd5",
  separatethousands: true,
};

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function styled(layout) {
  const axes = {};
  for (const key of new Set(["xaxis", "yaxis", ...Object.keys(layout)])) {
    if (key.startsWith("yaxis")) axes[key] = { ...AXIS, ticklabelstandoff: 4, ...layout[key] };
    if (key.startsWith("xaxis")) {
      const title = { standoff: 8, font: { size: 12 }, ...layout[key]?.title };
      axes[key] = { ...AXIS, showgrid: false, zeroline: false, showline: true, ...layout[key], title };
    }
  }
  return {
    showlegend: false,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "reversed" },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: "#5a6878" },
    hoverlabel: { bgcolor: "#fff", bordercolor: "#c5ccd5", font: { color: "#1b2838" } },
    ...layout,
    ...axes,
    margin: { l: 44, r: 16, t: 8, b: 24, ...layout.margin },
  };
}

// On a narrow screen, write fewer of an axis's labels.
function thinned(layout, labels, width) {
  if (layout.xaxis?.type !== "category" || !labels?.length) return layout;
  const room = Math.max(2, (width - 110) / (8 * String(labels.at(-1)).length + 8));
  let { dtick } = layout.xaxis;
  while (labels.length / dtick > room) dtick *= 2;
  return { ...layout, xaxis: { ...layout.xaxis, dtick } };
}

// From the top down, with a breath between charts, so that the answer shows at once and the page scrolls.
async function draw() {
  for (const chart of document.querySelectorAll(".chart")) {
    if (!chart.isConnected || chart.closest("[hidden]") || chart.matches(".js-plotly-plot")) continue;
    const { data, layout } = JSON.parse(chart.dataset.figure);
    const fitted = thinned(layout, data[0].x, chart.clientWidth);
    Plotly.newPlot(chart, data, styled(fitted), { displayModeBar: false, responsive: true });
    await pause(0);
  }
}

function showLine(article, name) {
  const buttons = [...article.querySelectorAll("button[data-line]")];
  if (!buttons.some((button) => button.dataset.line === name)) return;
  for (const button of buttons) button.setAttribute("aria-pressed", button.dataset.line === name);
  for (const line of article.querySelectorAll(".line")) line.hidden = line.dataset.line !== name;
}

function showPortfolio() {
  const views = [...document.querySelectorAll(".view")];
  const chosen = views.find((view) => `#${view.id}` === location.hash) ?? views[0];
  for (const view of views) view.hidden = view !== chosen;
  for (const link of document.querySelectorAll("nav a[href]")) {
    if (link.hash === `#${chosen.id}`) link.setAttribute("aria-current", "page");
    else link.removeAttribute("aria-current");
  }
  draw();
}

// Take the list and the view from a fresh copy of the page, and keep what the reader had opened.
function adopt(fresh) {
  document.getElementById("portfolios").replaceWith(fresh.getElementById("portfolios"));
  document.title = fresh.title;
  const [before, after] = [document, fresh].map((page) => page.querySelector("article"));
  const samePortfolio = before && after && before.dataset.portfolio === after.dataset.portfolio;
  if (samePortfolio && before.dataset.events === after.dataset.events) return;
  if (samePortfolio) {
    showLine(after, before.querySelector('button[aria-pressed="true"]')?.dataset.line);
    const name = (details) => `${details.closest(".line")?.dataset.line} ${details.dataset.name}`;
    const opened = new Set([...before.querySelectorAll("details[open]")].map(name));
    for (const details of after.querySelectorAll("details")) details.open = opened.has(name(details));
  }
  for (const chart of document.querySelectorAll(".js-plotly-plot")) Plotly.purge(chart);
  document.getElementById("views").replaceWith(fresh.getElementById("views"));
  draw();
}

function follow() {
  const status = document.getElementById("connection");
  const tell = (text, open) => Object.assign(status, { textContent: text, className: open ? "open" : "" });
  let stale = false;
  let busy = false;

  // One request at a time, however fast events land.
  async function refresh() {
    stale = true;
    if (busy) return;
    busy = true;
    while (stale) {
      stale = false;
      try {
        const response = await fetch(location.origin + location.pathname + location.search);
        adopt(new DOMParser().parseFromString(await response.text(), "text/html"));
        tell("Live", true);
      } catch {
        tell("Out of date", false);
      }
      await pause(PAUSE_MS);
    }
    busy = false;
  }

  // Results may have landed while the stream was down, so each opening refreshes too.
  const results = new EventSource("results");
  results.onopen = results.onmessage = refresh;
  results.onerror = async () => {
    tell("Reconnecting", false);
    if (results.readyState !== EventSource.CLOSED) return;
    await pause(10 * PAUSE_MS);
    follow();
  };
}

document.addEventListener("click", ({ target }) => {
  if (!target.matches("button[data-line]")) return;
  showLine(target.closest("article"), target.dataset.line);
  draw();
});

if ("live" in document.body.dataset) {
  draw();
  follow();
} else {
  showPortfolio();
  addEventListener("hashchange", () => {
    showPortfolio();
    scrollTo(0, 0);
  });
}
