// What the viewer shows under a component's map: its time course, spectrum, facts and tests.
function drawing(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const name in attributes) element.setAttribute(name, attributes[name]);
  element.textContent = text;
  return element;
}

// Curves of whole numbers over one axis. Each is [values, colour, name].
function plot(parent, title, unit, xs, curves, width, shaded) {
  const svg = drawing(parent, "svg", { viewBox: `0 0 ${width} 150`, width, role: "img", "aria-label": title });
  const all = curves.flatMap(([values]) => values);
  const [low, high, first, last] = [Math.min(0, ...all), Math.max(1, ...all), xs[0], xs.at(-1)];
  const x = (value) => 14 + ((width - 28) * (Math.min(Math.max(value, first), last) - first)) / (last - first || 1);
  const y = (value) => 116 - (92 * (value - low)) / (high - low);
  if (shaded) drawing(svg, "rect", { x: x(shaded[0]), width: x(shaded[1]) - x(shaded[0]), y: 22, height: 96, fill: "#e8eff8" });
  drawing(svg, "path", { d: `M14 118H${width - 14}`, stroke: "#444" });
  const rough = (last - first) / (width / 80), scale = 10 ** Math.floor(Math.log10(rough));
  const step = scale * [1, 2, 5, 10].find((size) => size * scale >= rough);
  for (let tick = Math.ceil(first / step) * step; tick <= last; tick += step) {
    drawing(svg, "path", { d: `M${x(tick)} 118v4`, stroke: "#444" });
    drawing(svg, "text", { x: x(tick), y: 134, "text-anchor": "middle" }, Number(tick.toPrecision(6)));
  }
  drawing(svg, "text", { x: width / 2, y: 148, "text-anchor": "middle" }, unit);
  const legend = drawing(svg, "text", { x: 14, y: 13 }, title);
  for (const [values, stroke, name] of curves) {
    const points = values.map((value, i) => `${x(xs[i]).toFixed(1)},${y(value).toFixed(1)}`).join(" ");
    drawing(svg, "polyline", { points, stroke, fill: "none" });
    if (name) drawing(legend, "tspan", { fill: stroke, dx: 12 }, name);
  }
}

function showDetails(element, data, layer) {
  element.replaceChildren();
  if (!layer.facts) return;
  const plots = add(element, "div", { className: "side" });
  if (layer.course) {
    const [name, r] = layer.tests[0] ?? [];
    const feature = Object.hasOwn(data.features, name) && data.features[name];
    const curves = [[layer.course, "#2563a8", layer.key.split("/")[1]]];
    if (feature) curves.unshift([feature.map((v) => (r < 0 ? -v : v)), "#c2491d", name + (r < 0 ? ", inverted" : "")]);
    plot(plots, data.title, "time (s)", data.times, curves, 680);
  }
  if (layer.spectrum) {
    const title = data.band ? "Power before filtering; pass band shaded" : "Power";
    plot(plots, title, "frequency (Hz)", data.frequencies, [[layer.spectrum, "#2563a8"]], 300, data.band);
  }
  const words = add(element, "div", { className: "side" });
  const facts = add(words, "dl");
  for (const [name, text] of layer.facts) {
    add(facts, "dt", { textContent: name });
    add(facts, "dd", { textContent: text });
  }
  if (!layer.tests.length) return;
  const table = add(words, "table");
  [data.tests, ...layer.tests.slice(0, 6)].forEach((cells, number) => {
    const row = table.insertRow();
    for (const textContent of cells) add(row, number ? "td" : "th", { textContent });
  });
}
