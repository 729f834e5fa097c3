// The page's behaviour: the slider, tooltips, and saving a figure.

const byId = (id) => document.getElementById(id);
const { slider, figures } = JSON.parse(byId("data").textContent);
const PLAY_MS = 220, SAVED_WIDTH = 640, PNG_SCALE = 4, REACH_PX = 28;
let step = slider?.first ?? 0;

class Panel {
  constructor(figure) {
    this.figure = figure;
    this.moves = figure.layers.some((layer) => layer.frames);
    const element = byId(figure.name);
    this.box = element.querySelector(".chart");
    this.box.classList.toggle("timed", Boolean(slider && figure.x.time));
    this.box.addEventListener("pointermove", (event) => showTip(event, this.describe(event)));
    this.box.addEventListener("pointerleave", () => showTip(null, []));
    this.box.addEventListener("click", (event) => {
      showTip(event, this.describe(event));
      if (slider && figure.x.time && this.view) moveTo(this.stepUnder(event));
    });
    for (const button of element.querySelectorAll("button")) {
      button.addEventListener("click", () => save(figure, button.dataset.format));
    }
    this.fit();
    new ResizeObserver(() => requestAnimationFrame(() => this.fit())).observe(this.box);
  }

  fit() {
    const width = Math.floor(this.box.clientWidth);
    if (width < 100 || width === this.width) return;
    this.width = width;
    this.redraw();
  }

  redraw() {
    ({ svg: this.svg, view: this.view } = draw(this.figure, this.width, step));
    this.cursor = null;
    if (slider && this.figure.x.time && this.view) {
      const { top, bottom } = this.view;
      this.cursor = add(this.svg, "rect", { class: "cursor", y: top, width: 1.2, height: bottom - top });
    }
    this.placeCursor();
    this.box.replaceChildren(this.svg);
  }

  placeCursor() {
    this.cursor?.setAttribute("x", this.view.x(step + 0.5) - 0.6);
  }

  pointer(event) {
    const { left, top } = this.svg.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  stepUnder(event) {
    return clamp(Math.floor(this.view.x.back(this.pointer(event)[0])), 0, this.figure.x.high - 1);
  }

  /** Returns the tooltip's lines, each a text with an optional colour. */
  describe(event) {
    if (!this.view) return [];
    const [px, py] = this.pointer(event), { targets, layers, y, top, bottom } = this.view;
    if (!this.figure.x.time) {
      const away = ([x, y]) => Math.hypot(x - px, y - py);
      const nearest = targets.reduce((best, target) => (away(target) < away(best) ? target : best), [Infinity, 0]);
      return away(nearest) < REACH_PX ? nearest[2].split("\n").map((text) => [text]) : [];
    }
    if (py < top || py > bottom) return [];
    const at = this.stepUnder(event), lines = slider ? [[slider.labels[at]]] : [];
    for (const layer of layers) {
      if (layer.mark === "heat") {
        const row = clamp(Math.round(y.back(py)), 0, layer.value.length - 1), value = layer.value[row][at];
        lines.push([`${layer.tips[row]}: ${known(value) ? formatNumber(value) : "none"}`]);
      } else if (["stairs", "area"].includes(layer.mark) && (layer.label || layers.length === 1) && known(layer.y[at])) {
        const value = layer.y[at] - (layer.y2?.[at] ?? 0);
        lines.push([`${layer.label || this.figure.y.label}: ${formatNumber(value)}`, layer.color]);
      }
    }
    return lines;
  }
}

function showTip(event, lines) {
  const tip = byId("tip");
  tip.hidden = !lines.length;
  if (tip.hidden) return;
  tip.replaceChildren(
    ...lines.map(([text, color]) => {
      const line = document.createElement("div");
      if (color) line.appendChild(document.createElement("i")).style.background = color;
      line.append(text);
      return line;
    }),
  );
  const room = document.documentElement.clientWidth - tip.offsetWidth - 6;
  tip.style.left = `${clamp(event.clientX + 14, 6, room)}px`;
  tip.style.top = `${Math.max(event.clientY - tip.offsetHeight - 12, 6)}px`;
}

async function save(figure, format) {
  const { svg } = draw(figure, figure.per_row === 1 ? 1.5 * SAVED_WIDTH : SAVED_WIDTH, step);
  svg.prepend(add(null, "rect", { width: "100%", height: "100%", fill: "#fff" }));
  const text = new XMLSerializer().serializeToString(svg);
  let blob = new Blob([text], { type: "image/svg+xml" });
  if (format === "png") {
    const image = Object.assign(new Image(), { src: `data:image/svg+xml,${encodeURIComponent(text)}` });
    await image.decode();
    const size = { width: PNG_SCALE * image.width, height: PNG_SCALE * image.height };
    const canvas = Object.assign(document.createElement("canvas"), size);
    canvas.getContext("2d").drawImage(image, 0, 0, size.width, size.height);
    blob = await new Promise((resolve) => canvas.toBlob(resolve));
  }
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: `${figure.name}.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

const panels = Object.values(figures).map((figure) => new Panel(figure));
addEventListener("scroll", () => showTip(null, []), { passive: true });

function moveTo(next) {
  step = next;
  byId("slider").value = step;
  byId("slider").setAttribute("aria-valuetext", slider.labels[step]);
  byId("moment").textContent = slider.labels[step];
  byId("readout").textContent = slider.readouts[step];
  byId("readout").classList.toggle("bad", slider.alarms[step]);
  for (const panel of panels) panel.moves ? panel.redraw() : panel.placeCursor();
}

/** Draws a bar behind the slider for the EVs assigned in each step, highlighted if a limit was broken. */
function drawActivity() {
  const most = Math.max(...slider.activity) || 1, steps = slider.activity.length, gap = steps > 150 ? 0 : 0.18;
  const svg = add(byId("activity"), "svg", { viewBox: `0 0 ${steps} 100`, preserveAspectRatio: "none" });
  slider.activity.forEach((value, i) => {
    const height = Math.max((100 * value) / most, slider.alarms[i] ? 30 : 4);
    add(svg, "rect", { x: i, y: 100 - height, width: 1 - gap, height, class: slider.alarms[i] ? "alarm" : undefined });
  });
}

if (slider) {
  let timer = null;
  const play = (on) => {
    clearInterval(timer);
    timer = on ? setInterval(() => moveTo((step + 1) % slider.labels.length), PLAY_MS) : null;
    byId("play").setAttribute("aria-pressed", on);
  };
  byId("play").addEventListener("click", () => play(timer === null));
  byId("slider").addEventListener("input", (event) => {
    play(false);
    moveTo(event.target.valueAsNumber);
  });
  byId("slider").parentElement.style.setProperty("--steps", slider.labels.length);
  drawActivity();
  moveTo(step);
}
