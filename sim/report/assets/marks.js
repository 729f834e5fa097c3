// One function for each mark of figure.py. Styles are attributes, so that a saved figure stands alone.

function add(parent, tag, attributes = {}) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) node.setAttribute(name, typeof value === "number" ? +value.toFixed(2) : value);
  }
  parent?.append(node);
  return node;
}

/** Users' text enters a figure only here, as a text node, without the characters that XML forbids. */
function write(parent, text, x, y, attributes = {}) {
  const node = add(parent, "text", { x, y, dy: "0.34em", fill: MUTED, ...attributes });
  node.textContent = text.replace(/[\u0000-\u001f\ufffe\uffff]|\p{Cs}/gu, " ");
  return node;
}

const HALO = { fill: INK, stroke: "#fff", "stroke-width": 3, "stroke-linejoin": "round", "paint-order": "stroke" };
const point = (x, y) => `${x.toFixed(1)},${y.toFixed(1)}`;
const colorOf = (layer, i) => (Array.isArray(layer.color) ? layer.color[i] : layer.color);
const stroke = (layer) => ({
  fill: "none",
  stroke: colorOf(layer, 0),
  "stroke-width": layer.size ?? 1.7,
  "stroke-linejoin": "round",
  "stroke-dasharray": layer.dashed ? "5 4" : undefined,
  opacity: layer.opacity,
});

/** The stretches of indices in which every column has a value. */
function knownStretches(...columns) {
  const runs = [[]];
  columns[0].forEach((_, i) => (columns.every((column) => known(column[i])) ? runs.at(-1).push(i) : runs.push([])));
  return runs.filter((run) => run.length);
}

function symbol(parent, shape, x, y, r, color) {
  const box = `M${point(x - r, y - r)}h${2 * r}v${2 * r}h${-2 * r}z`, far = 1.3 * r;
  const solid = { fill: color, stroke: "#fff", "stroke-width": r > 3 ? 1.3 : 0.5 };
  const open = { fill: "none", stroke: color, "stroke-width": 1.5 };
  if (shape === "circle" || shape === "ring") {
    return add(parent, "circle", { cx: x, cy: y, r, ...(shape === "ring" ? open : solid) });
  }
  const [d, look] = {
    square: [box, solid],
    frame: [box, open],
    diamond: [`M${point(x, y - far)}l${far},${far}l${-far},${far}l${-far},${-far}z`, solid],
    triangle: [`M${point(x, y - far)}l${far},${1.8 * far}h${-2 * far}z`, solid],
    cross: [`M${point(x - r, y - r)}l${2 * r},${2 * r}m0,${-2 * r}l${-2 * r},${2 * r}`, open],
  }[shape];
  return add(parent, "path", { d, ...look });
}

/** Writes a name at the first clear place around its point. If there is none, only the tooltip shows the name. */
function nameBeside(parent, text, [x, y, r], symbols, names, { left, right }) {
  const width = 1.06 * widthOf(text), height = 12, taken = [...symbols, ...names];
  const places = [-r - height + 2, r - 2, -height / 2].flatMap((dy) => [[x + r + 2, y + dy], [x - r - 2 - width, y + dy]]);
  places.push([x - width / 2, y - r - height - 1], [x - width / 2, y + r + 1]);
  const clear = ([a, b]) => taken.every(([c, d, w, h]) => a + width < c || c + w < a || b + height < d || d + h < b);
  const place = places.find((place) => place[0] >= left && place[0] + width <= right && clear(place));
  if (!place) return;
  names.push([...place, width, height]);
  write(parent, text, place[0], place[1] + height / 2, { ...HALO, "font-weight": 600 });
}

const stairPoints = (run, values, { x, y }) => run.flatMap((i) => [point(x(i), y(values[i])), point(x(i + 1), y(values[i]))]);

/** Each takes a group to draw in, a layer, and the view: scales, plot area, colour ramp, and lists to fill. */
const MARKS = {
  line(g, layer, { x, y, targets }) {
    const runs = knownStretches(layer.x, layer.y);
    const d = runs.map((run) => `M${run.map((i) => point(x(layer.x[i]), y(layer.y[i]))).join("L")}`).join("");
    add(g, "path", { d, ...stroke(layer) });
    for (const i of runs.flat()) {
      const [px, py] = [x(layer.x[i]), y(layer.y[i])];
      if (layer.shape) symbol(g, layer.shape, px, py, layer.x.length > 12 ? 2.4 : 3.6, layer.color);
      if (layer.shape || layer.label) targets.push([px, py, `${layer.label}\n${formatNumber(layer.y[i])} at ${formatNumber(layer.x[i])}`.trim()]);
    }
  },

  band(g, layer, { x, y }) {
    const edge = (run, values) => run.map((i) => point(x(layer.x[i]), y(values[i])));
    const outline = (run) => `M${[...edge(run, layer.y), ...edge(run, layer.y2).reverse()].join("L")}z`;
    const d = knownStretches(layer.x, layer.y, layer.y2).map(outline).join("");
    add(g, "path", { d, fill: layer.color, opacity: layer.opacity });
  },

  stairs(g, layer, view) {
    const d = knownStretches(layer.y).map((run) => `M${stairPoints(run, layer.y, view).join("L")}`).join("");
    add(g, "path", { d, ...stroke(layer), "stroke-width": layer.size ?? (layer.y.length > 200 ? 1.1 : 1.6) });
  },

  area(g, layer, view) {
    const base = layer.y2 ?? layer.y.map(() => 0);
    const outline = (run) => `M${[...stairPoints(run, layer.y, view), ...stairPoints(run, base, view).reverse()].join("L")}z`;
    add(g, "path", { d: knownStretches(layer.y, base).map(outline).join(""), fill: layer.color, opacity: layer.opacity });
  },

  boxes(g, layer, { x, y, targets, labels }) {
    for (const i of knownStretches(layer.x, layer.y, layer.x2, layer.y2).flat()) {
      const [left, right] = [x(layer.x[i]), x(layer.x2[i])].sort((a, b) => a - b);
      const [top, bottom] = [y(layer.y[i]), y(layer.y2[i])].sort((a, b) => a - b);
      const middle = (top + bottom) / 2, height = layer.text ? Math.min(bottom - top, 26) : bottom - top;
      const fill = colorOf(layer, i);
      add(g, "rect", { x: left, y: middle - height / 2, width: right - left, height, rx: 1.5, fill });
      if (layer.text) write(labels, layer.text[i], right + 5, middle, { fill: INK });
      if (layer.tips) targets.push([(left + right) / 2, top, layer.tips[i]]);
    }
  },

  spans(g, layer, { x, top, bottom }) {
    layer.x.forEach((from, i) => {
      const width = Math.max(x(layer.x2[i]) - x(from), 2);
      add(g, "rect", { x: x(from), y: top, width, height: bottom - top, fill: layer.color, opacity: layer.opacity });
    });
  },

  points(g, layer, { x, y, targets, labels, names, ...view }) {
    const shown = knownStretches(layer.x, layer.y).flat(), r = layer.size ?? 4;
    const symbols = layer.text ? shown.map((i) => [x(layer.x[i]) - r, y(layer.y[i]) - r, 2 * r, 2 * r]) : [];
    for (const i of shown) {
      const [px, py] = [x(layer.x[i]), y(layer.y[i])];
      symbol(g, layer.shape, px, py, r, colorOf(layer, i));
      if (layer.tips) targets.push([px, py, layer.tips[i]]);
      if (layer.text) nameBeside(labels, shortened(layer.text[i], 110), [px, py, r], symbols, names, view);
    }
  },

  whiskers(g, layer, { x, y }) {
    const line = (i) => `M${point(x(layer.x[i]), y(layer.y[i]))}L${point(x(layer.x2[i]), y(layer.y2[i]))}`;
    add(g, "path", { d: knownStretches(layer.x, layer.y, layer.x2, layer.y2).flat().map(line).join(""), ...stroke(layer) });
  },

  rule(g, layer, { x, y, left, right, top, bottom }) {
    const across = (layer.y ?? []).map((at) => `M${point(left, y(at))}H${right}`);
    const down = (layer.x ?? []).map((at) => `M${point(x(at), top)}V${bottom}`);
    add(g, "path", { d: [...across, ...down].join(""), ...stroke(layer) });
  },

  trips(g, layer, { x, y }) {
    const crowded = layer.x.length > 150, paths = new Map();
    layer.to.forEach((j, i) => {
      const from = `M${point(x(layer.x[i]), y(layer.y[i]))}`, [lines, dots] = paths.get(layer.color[j]) ?? ["", ""];
      paths.set(layer.color[j], [`${lines}${from}L${point(x(layer.x2[j]), y(layer.y2[j]))}`, `${dots}${from}h0.01`]);
    });
    for (const [color, [lines, dots]] of paths) {
      add(g, "path", { d: lines, stroke: color, "stroke-width": crowded ? 0.6 : 1.1, opacity: crowded ? 0.4 : 0.55 });
      add(g, "path", { d: dots, stroke: color, "stroke-width": crowded ? 3.2 : 6, "stroke-linecap": "round" });
    }
  },

  tree(g, layer, { x, y, shade, targets, left, right }) {
    const r = layer.size * clamp((right - left) / 480, 0.7, 1.1);
    const color = (i) => (known(layer.value[i]) ? `rgb(${shade(layer.value[i])})` : undefined);
    for (let i = layer.to.length - 1; i >= 0; i--) {
      const parent = layer.to[i], from = point(x(layer.x[parent] - (parent === i ? 0.7 : 0)), y(layer.y[parent]));
      const d = `M${from}V${y(layer.y[i]).toFixed(1)}H${x(layer.x[i]).toFixed(1)}`;
      add(g, "path", { d, ...stroke(layer), stroke: color(i) ?? AXIS, "stroke-width": Math.max(0.55 * r, 1) });
    }
    layer.to.forEach((_, i) => {
      const [px, py] = [x(layer.x[i]), y(layer.y[i])];
      symbol(g, color(i) ? "circle" : "ring", px, py, r, color(i) ?? AXIS);
      targets.push([px, py, `${layer.tips[i]}\n${color(i) ? `${layer.value[i].toFixed(4)} p.u.` : "no power flow"}`]);
    });
  },

  network(g, layer, { x, y, shade, targets, left, right }) {
    const r = layer.size * clamp((right - left) / 480, 0.8, 1.1), px = layer.x.map(x), py = layer.y.map(y);
    const colors = px.map((_, i) => (known(layer.value?.[i]) ? `rgb(${shade(layer.value[i])})` : layer.color));
    // A path for each colour, not for each bus, keeps the slider quick on a large feeder.
    const lines = new Map(), dots = new Map(), extend = (paths, i, d) => paths.set(colors[i], (paths.get(colors[i]) ?? "") + d);
    for (const [a, b] of layer.links) {
      extend(lines, b, `M${point(px[a], py[a])}${layer.corners ? `V${py[b].toFixed(1)}` : ""}L${point(px[b], py[b])}`);
    }
    layer.value?.forEach((value, i) => {
      if (known(value)) extend(dots, i, `M${point(px[i], py[i])}h0.01`);
      targets.push([px[i], py[i], `${layer.tips[i]}\n${known(value) ? `${value.toFixed(4)} p.u.` : "no power flow"}`]);
    });
    for (const [paths, width] of [[lines, layer.value ? Math.max(0.6 * r, 1.6) : 0.8], [dots, 2 * r]]) {
      for (const [color, d] of paths) add(g, "path", { d, fill: "none", stroke: color, "stroke-width": width, "stroke-linecap": "round" });
    }
  },

  heat(g, layer, { shade, left, right, top, bottom }) {
    const canvas = Object.assign(document.createElement("canvas"), { width: layer.value[0].length, height: layer.value.length });
    const image = new ImageData(canvas.width, canvas.height);
    layer.value.flat().forEach((value, i) => known(value) && image.data.set([...shade(value), 255], 4 * i));
    canvas.getContext("2d").putImageData(image, 0, 0);
    const area = { x: left, y: top, width: right - left, height: bottom - top };
    add(g, "image", { href: canvas.toDataURL(), ...area, preserveAspectRatio: "none", style: "image-rendering:pixelated" });
  },
};
