// uPlot draws the charts. They share one range of instances, and where that is long, each step
// stands for several.
const { labels, times, hours, charts } = JSON.parse(document.getElementById("drawing").textContent);
const MOST_STEPS = 750;
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 5 });
const exact = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const total = (values) => values.reduce((sum, value) => sum + value);
const mean = (places, of) =>
  total(places.map((at) => of[at] * (hours?.[at] ?? 1))) / total(places.map((at) => hours?.[at] ?? 1));
const extreme = (pick) => (places, of) => pick(...places.map((at) => of[at]));
const between = (first, last, size = 1) =>
  Array.from({ length: Math.ceil((last - first) / size) }, (_, step) => first + step * size);
const colour = (name) => getComputedStyle(document.body).getPropertyValue(name.replace(/var\(|\)/g, "")) || name;
const add = (parent, tag, properties) =>
  parent.appendChild(Object.assign(document.createElement(tag), properties));
const fromZero = (_, low, high) =>
  uPlot.rangeNum(Math.min(low, 0), Math.max(high, low < 0 ? 0 : 1), 0.05, true);
const fitted = (_, low, high) => uPlot.rangeNum(low, high, 0.1, true);
let plots = [];

// Where months, days or hours begin, if the ids are times; else evenly.
function marks(places, room) {
  const beginning = (length) =>
    places.filter((at) => labels[at].slice(0, length) !== labels[at - 1]?.slice(0, length));
  const length = times ? [7, 10].find((n) => beginning(n).length >= 3) ?? 16 : Infinity;
  const found = times ? beginning(length) : places;
  const text = (at) => labels[at].slice(length === 16 ? 5 : 0, Math.min(length, 20));
  const every = Math.ceil((found.length * (7 * text(found.at(-1)).length + 24)) / room);
  const splits = found.filter((_, place) => place % every === 0);
  return { splits: () => splits, values: () => splits.map(text) };
}

function draw(figure, edges) {
  const chart = charts[figure.dataset.chart], tip = figure.querySelector(".tip");
  const spans = edges.slice(1).map((end, step) => between(edges[step], end));
  const stepped = (one, summary = mean) => {
    const known = spans.map((places) => places.filter((at) => one.values[at] !== null));
    return { ...one, values: known.map((places) => (places.length ? summary(places, one.values) : null)) };
  };
  const [areas, lines] = [chart.areas, chart.lines].map((part) => part.map((one) => stepped(one)));
  const band = chart.band.map((one, upper) => stepped(one, extreme(upper ? Math.max : Math.min)));
  // Each area is drawn from 0 to its top, over those above it.
  const tops = areas.map((one, place) => one.values.map((value, step) =>
    value === null ? null : total(areas.slice(0, place + 1).map((below) => below.values[step]))));
  const drawn = [
    ...band.map((one) => [one.values, {}]),
    ...areas.map((one, place) => [tops[place], { fill: one.colour }]).reverse(),
    ...lines.map((one) => [one.values, { stroke: colour(one.colour), width: 1.2 }]),
  ];
  const step = { width: 0, points: { show: false }, paths: uPlot.paths.stepped({ align: 1 }) };
  const axis = { stroke: colour("--soft"), grid: { stroke: colour("--rule"), width: 1 }, ticks: { show: false } };
  const width = figure.clientWidth - 26;

  function readOut({ cursor, posToVal }) {
    const place = edges.slice(0, -1).findLastIndex((at) => at <= posToVal(cursor.left, "x"));
    if ((tip.hidden = cursor.left < 0 || place < 0)) return;
    const ends = new Set([labels[spans[place][0]], labels[spans[place].at(-1)]]);
    tip.replaceChildren();
    add(tip, "strong", { textContent: [...ends].join(" to ") });
    for (const { label, values, ...one } of [...lines, ...[...band, ...areas].reverse()]) {
      const row = add(tip, "div");
      add(row, "span", { className: "chip", style: `--colour:${one.colour}`, textContent: label });
      add(row, "span", { textContent: values[place] === null ? "–" : exact.format(values[place]) });
    }
    tip.style.left = `${cursor.left + (cursor.left < width / 2 ? 85 : 45 - tip.offsetWidth)}px`;
  }
  function zoom(plot) {
    const [from, to] = [0, plot.select.width].map((x) => plot.posToVal(plot.select.left + x, "x"));
    if (to > from) setTimeout(show, 0, edges.findLast((at) => at <= from), edges.find((at) => at >= to));
  }
  const options = {
    width,
    height: chart.strip ? 22 : figure.classList.contains("wide") ? 230 : 180,
    padding: chart.strip ? [0, 30, 4, 52] : [8, 30, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { setScale: false, dist: 3 } },
    scales: { x: { time: false }, y: { range: chart.strip ? [0, 100] : chart.fitted ? fitted : fromZero } },
    axes: [
      { ...axis, show: !chart.strip, size: 24, ...marks(spans.flat(), width - 82) },
      { ...axis, show: !chart.strip, size: 52, values: (_, ticks) => ticks.map(compact.format) },
    ],
    series: [{}, ...drawn.map(([, style]) => ({ ...step, ...style }))],
    bands: band.length ? [{ series: [2, 1], fill: `${band[0].colour}73` }] : [],
    hooks: { setCursor: [readOut], setSelect: [zoom] },
  };
  figure.ondblclick = () => show();
  // A step has a point at each end, or the last one before a gap would not be drawn.
  const twice = (values) => values.flatMap((value) => [value, value]);
  return new uPlot(options, [twice(edges).slice(1, -1), ...drawn.map(([values]) => twice(values))], figure);
}

// Steps are whole days where the range is hourly and too long to draw in full.
function show(first = 0, last = labels.length) {
  const count = last - first;
  const size = count <= MOST_STEPS ? 1 : count <= 1600 ? 6 : 24 * Math.ceil(count / 24 / MOST_STEPS);
  const edges = [...between(first, last, size), last];
  plots.forEach((plot) => plot.destroy());
  plots = [...document.querySelectorAll("[data-chart]")].map((figure) => draw(figure, edges));
  document.getElementById("zoom").textContent = size > 1 ? `Each step is the mean of ${size} instances.` : "";
  onresize = matchMedia("(prefers-color-scheme: dark)").onchange = () => show(first, last);
}

show();
