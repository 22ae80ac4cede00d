// The meridians, parallels and scale bar of a map's present view, as `graticule.py` draws them in files.
const RADIUS_KM = 6371;
const SQUASH = (1 - 1 / 298.257223563) ** 2;
const DEGREE = Math.PI / 180;
const STEPS_DEG = [1e-4, 1e-3, 0.01, 0.1, 1].flatMap((power) => [power, 2 * power, 5 * power]).concat(10, 20, 30, 60, 90);
const MOST_LINES = 5;
const POINTS = 41;

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const spaced = (from, to) => Array.from({ length: POINTS }, (_, at) => from + ((to - from) * at) / (POINTS - 1));

// The azimuthal equidistant projection of `geodesy.py`, about a unit vector.
function projection(up) {
  const turn = Math.atan2(up[1], up[0]);
  const east = [-Math.sin(turn), Math.cos(turn), 0];
  const north = [-up[2] * east[1], up[2] * east[0], up[0] * east[1] - up[1] * east[0]];
  return {
    toKm(latitude, longitude) {
      const tilt = Math.atan2(SQUASH * Math.sin(latitude * DEGREE), Math.cos(latitude * DEGREE));
      const at = [Math.cos(longitude * DEGREE), Math.sin(longitude * DEGREE)].map((part) => part * Math.cos(tilt));
      at.push(Math.sin(tilt));
      const flat = Math.hypot(dot(at, east), dot(at, north));
      const stretch = flat && (RADIUS_KM * Math.atan2(flat, dot(at, up))) / flat;
      return [dot(at, east) * stretch, dot(at, north) * stretch];
    },
    toDegrees(x, y) {
      const km = Math.hypot(x, y) || 1e-9;
      const [sine, cosine] = [Math.sin(km / RADIUS_KM), Math.cos(km / RADIUS_KM)];
      const at = up.map((part, axis) => cosine * part + (sine * (x * east[axis] + y * north[axis])) / km);
      const fromCentre = Math.atan2(dot(at, east), at[0] * east[1] - at[1] * east[0]);
      return [Math.atan2(at[2], SQUASH * Math.hypot(at[0], at[1])) / DEGREE, (turn + fromCentre) / DEGREE];
    },
  };
}

function roundValues(degrees) {
  const step = STEPS_DEG.find((size) => size >= (degrees.at(-1) - degrees[0]) / MOST_LINES) ?? STEPS_DEG.at(-1);
  const values = [];
  for (let count = Math.ceil(degrees[0] / step); count * step <= degrees.at(-1); count++) values.push(count * step);
  return values;
}

function crossings(edgeKm, degrees, values, sides) {
  const ticks = { tickvals: [], ticktext: [] };
  for (const value of values) {
    const beyond = degrees.map((angle) => angle - value);
    const at = beyond.findIndex((own, at) => own * beyond[at + 1] <= 0 && Math.abs(own - beyond[at + 1]) < 90);
    if (at < 0) continue;
    const signed = +(((value + 540) % 360) - 180).toFixed(6);
    ticks.tickvals.push(edgeKm[at] + ((edgeKm[at + 1] - edgeKm[at]) * beyond[at]) / (beyond[at] - beyond[at + 1]));
    ticks.ticktext.push(`${Math.abs(signed)}°${signed % 180 ? sides[+(signed < 0)] : ""}`);
  }
  return ticks;
}

// Shapes, and the ticks of both axes.
function mapFurniture(centre, [left, right], [low, high]) {
  const { toKm, toDegrees } = projection(centre);
  const [xs, ys] = [spaced(left, right), spaced(low, high)];
  const grid = ys.map((y) => xs.map((x) => toDegrees(x, y)));
  const [north, east] = [0, 1]
    .map((axis) => grid.flat().map((place) => place[axis]))
    .map((values) => spaced(Math.min(...values), Math.max(...values)));
  const [meridians, parallels] = [roundValues(east), roundValues(north)];
  const path = [
    ...meridians.map((value) => north.map((angle) => toKm(angle, value))),
    ...parallels.map((value) => east.map((angle) => toKm(value, angle))),
  ].map((line) => {
    const whole = line.map((point) => Math.hypot(...point) < 150 * DEGREE * RADIUS_KM); // torn near the antipode
    return line.map(([x, y], at) => `${whole[at] && whole[at - 1] ? "L" : "M"}${x.toFixed(5)},${y.toFixed(5)}`).join("");
  });
  const most = 0.3 * (right - left);
  const power = 10 ** Math.floor(Math.log10(most));
  const length = [5, 2, 1].map((digit) => +(digit * power).toPrecision(1)).find((km) => km <= most) ?? power;
  const [x, y] = [left + 0.04 * (right - left), low + 0.04 * (high - low)];
  const label = { text: `${length} km`, textposition: "middle", yanchor: "bottom" };
  return {
    shapes: [
      { type: "path", path: path.join(""), layer: "below", line: { color: "#e4e8eb", width: 1 } },
      { type: "line", x0: x, x1: x + length, y0: y, y1: y, line: { color: "#222", width: 3 }, label },
    ],
    xaxis: crossings(xs, grid[0].map((place) => place[1]), meridians, "EW"),
    yaxis: crossings(ys, grid.map((row) => row[0][0]), parallels, "NS"),
  };
}
