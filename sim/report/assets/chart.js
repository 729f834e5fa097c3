// Draws a figure as an SVG element of a given width, with its legend and axes.

let drawn = 0; // counts the drawings, to give each one's gradient and clip path a unique id

function swatch(g, layer, x, y) {
  const color = Array.isArray(layer.color) ? MUTED : layer.color;
  if (["line", "stairs", "rule", "trips"].includes(layer.mark)) {
    const look = { ...stroke(layer), stroke: color, "stroke-dasharray": layer.dashed ? "4 2" : undefined };
    add(g, "path", { d: `M${x},${y}h14`, ...look, "stroke-width": layer.mark === "trips" ? 1 : 2.2 });
    if (layer.mark === "trips") symbol(g, "circle", x + 3, y, 3, color);
    if (layer.shape) symbol(g, layer.shape, x + 7, y, 3.4, color);
  } else if (layer.mark === "points") {
    symbol(g, layer.shape, x + 7, y, Math.min(layer.size ?? 4, 4.5), color);
  } else {
    add(g, "rect", { x: x + 2, y: y - 5, width: 11, height: 11, rx: 2, fill: color, opacity: layer.opacity });
  }
}

/** Draws the legend in as many rows as it needs, and returns its height. */
function legend(svg, layers, width) {
  let x = 0, y = 9;
  const labelled = layers.filter((layer) => layer.label);
  for (const layer of labelled) {
    const text = shortened(layer.label, width - 24), needs = 19 + widthOf(text);
    if (x > 0 && x + needs > width) [x, y] = [0, y + 18];
    swatch(svg, layer, x, y);
    write(svg, text, x + 19, y);
    x += needs + 13;
  }
  return labelled.length ? y + 14 : 6;
}

function colorBar(svg, ramp, centre, y, room) {
  const id = `ramp-${drawn}`, width = Math.min(240, room - 40), left = centre - width / 2;
  const gradient = add(svg, "linearGradient", { id });
  ramp.colors.forEach((color, i) => add(gradient, "stop", { offset: i / (ramp.colors.length - 1), "stop-color": color }));
  add(svg, "rect", { x: left, y, width, height: 8, rx: 2, fill: `url(#${id})` });
  const place = scale(ramp, [ramp.low, ramp.high], left, left + width);
  for (const [value, text] of thinned(ticks(ramp, [ramp.low, ramp.high], 5), place, (text) => widthOf(text) + 8)) {
    add(svg, "path", { d: `M${point(place(value), y + 8)}v3`, stroke: AXIS });
    write(svg, text, place(value), y + 18, { "text-anchor": "middle" });
  }
  write(svg, ramp.label, centre, y + 33, { "text-anchor": "middle" });
}

/** Widens one of the domains, about its middle, until both axes have the same scale. */
function toScale(domains, sizes) {
  const unit = Math.max(...domains.map(([low, high], i) => (high - low) / sizes[i]));
  return domains.map(([low, high], i) => [-1, 1].map((side) => (low + high + side * unit * sizes[i]) / 2));
}

function axes(svg, figure, view, xTicks, yTicks, width) {
  const { x, y, left, right, top, bottom } = view, rows = Boolean(figure.y.ticks);
  for (const [value, text] of thinned(yTicks, y, () => 13)) {
    if (!rows) add(svg, "path", { d: `M${point(left, y(value))}H${right}`, stroke: GRID });
    write(svg, text, left - 7, y(value), { "text-anchor": "end", fill: rows ? INK : MUTED });
  }
  for (const [value, text] of thinned(xTicks, x, (text) => widthOf(text) + 20)) {
    const half = widthOf(text) / 2;
    if (rows || figure.to_scale) add(svg, "path", { d: `M${point(x(value), top)}V${bottom}`, stroke: GRID });
    add(svg, "path", { d: `M${point(x(value), bottom)}v4`, stroke: AXIS });
    write(svg, text, clamp(x(value), half, width - half), bottom + 13, { "text-anchor": "middle" });
  }
  add(svg, "path", { d: `M${left},${bottom}H${right}`, stroke: AXIS });
  const middle = { "text-anchor": "middle" }, label = shortened(figure.x.label, width), half = widthOf(label) / 2;
  write(svg, label, clamp((left + right) / 2, half, width - half), bottom + 30, middle);
  const turned = { ...middle, transform: `translate(7,${(top + bottom) / 2}) rotate(-90)` };
  write(svg, shortened(figure.y.label, bottom - top + 30), 0, 0, turned);
}

/** Draws a second vertical axis. Returns its scale, and the right edge that it leaves to the plot. */
function rightAxis(svg, axis, layers, width, top, bottom) {
  const ends = domain(axis, layers, "y"), y = scale(axis, ends, bottom, top), marks = ticks(axis, ends, (bottom - top) / 32);
  const edge = width - 28 - Math.max(12, ...marks.map(([, text]) => widthOf(text)));
  for (const [value, text] of marks) {
    add(svg, "path", { d: `M${point(edge, y(value))}h4`, stroke: AXIS });
    write(svg, text, edge + 7, y(value), { fill: INK });
  }
  const turned = { "text-anchor": "middle", fill: INK, transform: `translate(${width - 7},${(top + bottom) / 2}) rotate(-90)` };
  write(svg, shortened(axis.label, bottom - top + 30), 0, 0, turned);
  return { y, edge };
}

/** Returns the element, and the view through which the page reads the pointer. The view is null without data. */
function draw(figure, width, step) {
  drawn += 1;
  const layers = figure.layers.map((layer) => ({ ...layer, ...layer.frames?.[step] }));
  const svg = add(null, "svg", { width, "font-family": FONT, "font-size": FONT_PX, role: "img", "aria-label": figure.title });
  const finish = (height, view) => {
    svg.setAttribute("height", height);
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    return { svg, view };
  };
  if (!extent(layers, "y") && !layers.some((layer) => layer.mark === "heat")) {
    write(svg, figure.empty, width / 2, figure.height / 2, { "text-anchor": "middle", "font-size": 13 });
    return finish(figure.height, null);
  }

  const top = legend(svg, layers, width), bare = figure.x.hidden;
  const below = (bare ? 4 : 38) + (figure.ramp ? 44 : 0);
  const height = figure.height + Math.max(top - 23, 0) + (figure.ramp && !bare ? 44 : 0), bottom = height - below;
  let domains = [domain(figure.x, layers, "x"), domain(figure.y, layers.filter((layer) => !layer.right), "y")];
  let left = bare ? 0 : 48;
  const second = figure.right && rightAxis(svg, figure.right, layers.filter((layer) => layer.right), width, top, bottom);
  const right = second?.edge ?? width - (bare ? 0 : 6);
  if (figure.to_scale) domains = toScale(domains, [right - left, bottom - top]);
  const yTicks = ticks(figure.y, domains[1], (bottom - top) / 32).map(([at, text]) => [at, shortened(text, 0.45 * width)]);
  if (!bare && !figure.to_scale) {
    left = (figure.y.label ? 28 : 10) + yTicks.reduce((most, [, text]) => Math.max(most, widthOf(text)), 12);
  }
  const view = {
    ...{ left, right, top, bottom, layers, targets: [], names: [], shade: figure.ramp && shading(figure.ramp) },
    x: scale(figure.x, domains[0], left, right),
    y: scale(figure.y, domains[1], bottom, top),
  };
  if (!bare) axes(svg, figure, view, ticks(figure.x, domains[0], (right - left) / 60), yTicks, width);

  const id = `plot-${drawn}`;
  add(add(svg, "clipPath", { id }), "rect", { x: left - 5, y: top - 5, width: right - left + 10, height: bottom - top + 10 });
  const plot = add(svg, "g", { "clip-path": `url(#${id})` });
  view.labels = add(svg, "g");
  for (const layer of layers) {
    MARKS[layer.mark](add(plot, "g", { "data-mark": layer.mark }), layer, layer.right ? { ...view, y: second.y } : view);
  }
  if (figure.ramp) colorBar(svg, figure.ramp, width / 2, height - 40, width);
  return finish(height, view);
}
