// Each chart is drawn when it comes into view, so that a long page opens at once.
const style = {
  margin: { l: 60, r: 10, t: 24, b: 55 },
  font: { family: "system-ui, sans-serif", size: 12 },
  legend: { orientation: "h", y: -0.15, yanchor: "top" },
  hovermode: "closest",
};
const buttons = ["toImage", "zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "resetScale2d"];
const controls = { responsive: true, displaylogo: false, modeBarButtons: [buttons] };

function draw(element) {
  const source = element.querySelector("script");
  if (!source) return;
  const figure = JSON.parse(source.textContent);
  source.remove();
  for (const axis of [figure.layout.xaxis, figure.layout.yaxis]) axis.zeroline = false;
  Plotly.newPlot(element, figure.data, { ...style, ...figure.layout }, controls);
}

const charts = document.querySelectorAll(".chart");
const watcher = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "400px" },
);
charts.forEach((element) => watcher.observe(element));
addEventListener("beforeprint", () => charts.forEach(draw));
