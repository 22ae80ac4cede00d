// Each chart is drawn when it comes into view, so that a long page opens at once.
const style = () => ({
  margin: { l: 64, r: 10, t: 32, b: 105 },
  font: { family: "system-ui, sans-serif", size: 12 },
  legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", font: { size: 11 } },
  hovermode: "closest",
});
const FLAT_BUTTONS = ["toImage", "zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "resetScale2d"];
const SOLID_BUTTONS = ["toImage", "pan3d", "tableRotation", "resetCameraDefault3d"];
const MARK_PIXELS = 11;
// In a larger catalog, the pointer shows an event's id alone.
const MOST_DESCRIBED = 5000;

const charts = [...document.querySelectorAll(".chart")];
const mainMap = document.querySelector(".with-events .chart");
const tableElement = document.getElementById("events");
const table = tableElement && new EventTable(tableElement, () => (mainMap ? eventsInView(mainMap) : []), mark);

const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function described(row) {
  const columns = table.columns[0].values.length > MOST_DESCRIBED ? [] : table.columns.slice(1, 6);
  const facts = columns.filter((column) => table.text(column, row)).map((own) => `${own.title}: ${table.text(own, row)}`);
  return [table.name(row), ...facts].map(escaped).join("<br>");
}

function eventsInView(element) {
  draw(element);
  const [xs, ys] = [element.layout.xaxis.range, element.layout.yaxis.range];
  const within = (value, [from, to]) => (value - from) * (value - to) <= 0;
  return element.events.flatMap(({ rows, x, y }) => rows.filter((_, at) => within(x[at], xs) && within(y[at], ys)));
}

function placeOf(element, row) {
  const trace = element.events.find(({ rows }) => rows.includes(row));
  return trace && [trace.x, trace.y].map((values) => values[trace.rows.indexOf(row)]);
}

// Bring what is drawn over the data up to date: a map's furniture, and a ring around the chosen event.
function refresh(element) {
  const { xaxis, yaxis } = element.layout;
  const changes = { shapes: [] };
  if (element.centre) {
    const furniture = mapFurniture(element.centre, xaxis.range, yaxis.range);
    changes.shapes = furniture.shapes;
    for (const axis of ["xaxis", "yaxis"]) for (const key in furniture[axis]) changes[`${axis}.${key}`] = furniture[axis][key];
  }
  const place = placeOf(element, table?.chosen);
  if (place) {
    const anchors = { xsizemode: "pixel", ysizemode: "pixel", xanchor: place[0], yanchor: place[1] };
    const box = { x0: -MARK_PIXELS, x1: MARK_PIXELS, y0: -MARK_PIXELS, y1: MARK_PIXELS };
    changes.shapes.push({ type: "circle", name: "chosen", ...anchors, ...box, line: { color: "#e6007e", width: 3 } });
  }
  if (element.events.length && xaxis.type === "linear") {
    const outside = element.events.reduce((sum, { rows }) => sum + rows.length, 0) - eventsInView(element).length;
    element.parentNode.querySelector(".outside").textContent = outside
      ? `${outside.toLocaleString("en")} ${outside > 1 ? "events lie" : "event lies"} outside this view.`
      : "";
  }
  if (element.centre || element.events.length) Plotly.relayout(element, changes);
}

function mark(row) {
  if (mainMap && !eventsInView(mainMap).includes(row)) {
    const centred = ([from, to], middle) => [middle - (to - from) / 2, middle + (to - from) / 2];
    const [place, { xaxis, yaxis }] = [placeOf(mainMap, row), mainMap.layout];
    if (place) Plotly.relayout(mainMap, { "xaxis.range": centred(xaxis.range, place[0]), "yaxis.range": centred(yaxis.range, place[1]) });
  }
  charts.filter((element) => element.events && !element.layout.scene).forEach(refresh);
}

function offerScales(element, scales, coloured) {
  const menu = appended(element.parentNode.querySelector("h3"), "select", { ariaLabel: "Colour by" });
  for (const scale of scales) appended(menu, "option", { textContent: `colour by ${scale.colorbar.title.text.split(",")[0]}` });
  menu.onchange = () => {
    const key = element.data[coloured[0].at].type === "heatmap" ? "z" : "marker.color";
    const colours = { [key]: coloured.map(({ values }) => values[menu.selectedIndex]) };
    Plotly.update(element, colours, { coloraxis: scales[menu.selectedIndex] }, coloured.map(({ at }) => at));
  };
}

function draw(element) {
  const source = element.querySelector("script");
  if (!source) return;
  const { data, layout, meta } = JSON.parse(source.textContent);
  source.remove();
  const coloured = [];
  Object.assign(element, { centre: meta.centre, events: [] });
  data.forEach((trace, at) => {
    const { rows, values } = trace.meta;
    delete trace.meta;
    if (values) {
      coloured.push({ at, values: values.map(unpacked) });
      if (trace.type === "heatmap") trace.z = coloured.at(-1).values[0];
      else trace.marker.color = coloured.at(-1).values[0];
    }
    if (rows) {
      Object.assign(trace, { x: unpacked(trace.x), y: unpacked(trace.y), customdata: [...unpacked(rows)] });
      trace.text = trace.customdata.map(described);
      element.events.push({ rows: trace.customdata, x: trace.x, y: trace.y });
    }
  });
  const frame = { zeroline: false, showgrid: !meta.centre, showline: true, mirror: true, linecolor: "#999", ticks: "outside" };
  if (!layout.scene) for (const axis of [layout.xaxis, layout.yaxis]) Object.assign(axis, frame);
  if (layout.scene) layout.margin = { l: 0, r: 0, t: 0, b: 0 };
  if (meta.scales.length) layout.coloraxis = meta.scales[0];
  if (meta.scales.length > 1 && coloured.length) offerScales(element, meta.scales, coloured);
  Plotly.newPlot(element, data, { ...style(), ...layout }, {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [layout.scene ? SOLID_BUTTONS : FLAT_BUTTONS],
    toImageButtonOptions: { format: layout.scene ? "png" : "svg" },
  });
  element.on("plotly_click", ({ points: [point] }) => point.customdata !== undefined && table.choose(point.customdata));
  if (layout.scene) return;
  element.on("plotly_relayout", (changes) => {
    if (changes.shapes) return;
    refresh(element);
    if (element === mainMap && table.limited.checked) table.update();
  });
  refresh(element);
}

const watcher = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "400px" },
);
charts.forEach((element) => watcher.observe(element));
addEventListener("beforeprint", () => charts.forEach(draw));
