// Maps data to pixels, ticks and colours. The page's scripts are joined into one module, this one first.

const INK = "#1c2530", MUTED = "#566372", GRID = "#e8ecf0", AXIS = "#b4bec8";
const FONT = "-apple-system, 'Segoe UI', Roboto, 'Liberation Sans', Arial, sans-serif";
const FONT_PX = 11.5;

const known = Number.isFinite;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const textMeasurer = document.createElement("canvas").getContext("2d");
textMeasurer.font = `${FONT_PX}px ${FONT}`;
const widthOf = (text) => textMeasurer.measureText(text).width;

function shortened(text, room) {
  if (widthOf(text) <= room) return text;
  const letters = [...text].slice(0, 120);
  while (letters.length > 1 && widthOf(`${letters.join("")}…`) > room) letters.pop();
  return `${letters.join("")}…`;
}

function formatNumber(value) {
  const size = Math.abs(value);
  if (size > 0 && size < 0.99e-4) return value.toExponential(1);
  return value.toLocaleString("en-US", size >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 5 });
}

/** The least and the most that the layers reach along "x" or "y", or null if they have no data. */
function extent(layers, side) {
  let low = Infinity, high = -Infinity;
  for (const layer of layers) {
    const values = [layer[side], layer[`${side}2`]].flat().filter(known);
    if (side === "y" && layer.mark === "area" && !layer.y2 && values.length) values.push(0);
    for (const value of values) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return low <= high ? [low, high] : null;
}

/** An axis's two ends: those that it states, or else the data's with a margin. */
function domain(axis, layers, side) {
  let [low, high] = extent(layers, side) ?? [1, 1];
  if (axis.log) return [10 ** Math.floor(Math.log10(low) + 1e-9), 10 ** Math.ceil(Math.log10(high) + 0.01)];
  [low, high] = [axis.low ?? low, axis.high ?? high];
  const flat = Math.abs(high - low) <= 1e-5 * Math.abs(high);
  const margin = flat ? (axis.whole ? 1 : 0.05 * Math.abs(high) || 1) : 0.06 * (high - low);
  const grounded = low === 0 && side === "y" && layers.some((layer) => layer.mark === "area");
  return [axis.low ?? (grounded ? 0 : low - margin), axis.high ?? high + margin];
}

function scale(axis, [low, high], from, to) {
  const warp = axis.log ? Math.log10 : (value) => value;
  const place = (value) => from + ((warp(value) - warp(low)) / (warp(high) - warp(low))) * (to - from);
  place.back = (pixel) => low + ((pixel - from) / (to - from)) * (high - low);
  return place;
}

/** Returns about `most` ticks, each a pair of a value and its label. */
function ticks(axis, [low, high], most) {
  if (axis.ticks) return axis.ticks;
  const found = [];
  if (axis.log) {
    const decades = Math.log10(high / low), factors = decades > 3 ? [1] : decades > 1.5 ? [1, 3] : [1, 2, 5];
    for (let power = Math.floor(Math.log10(low)); 10 ** power <= high * 1.001; power += Math.ceil(decades / Math.max(most, 3))) {
      for (const factor of factors) {
        const value = factor * 10 ** power, text = power < -4 ? `${factor}e${power}` : formatNumber(value);
        if (value >= low * 0.999 && value <= high * 1.001) found.push([value, text]);
      }
    }
    return found;
  }
  const rough = Math.max((high - low) / most, axis.whole ? 1 : 0), decade = 10 ** Math.floor(Math.log10(rough));
  const apart = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.9);
  const decimals = clamp(-Math.floor(Math.log10(apart) + 1e-9), 0, 20);
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  const tiny = Math.max(Math.abs(low), Math.abs(high)) < 1e-4;
  for (let n = Math.ceil(low / apart - 1e-9); n * apart <= high + 1e-9 * apart; n++) {
    const value = n * apart + 0;
    const short = value ? Number(value.toPrecision(6)).toExponential() : "0";
    found.push([value, tiny ? short : value.toLocaleString("en-US", digits)]);
  }
  return found;
}

/** Keeps every n-th tick, for the least n at which the labels do not overlap. */
function thinned(marks, place, needs) {
  for (let n = 1; ; n++) {
    const kept = marks.filter((_, i) => i % n === 0);
    const apart = (mark, i) => Math.abs(place(mark[0]) - place(kept[i][0])) >= (needs(mark[1]) + needs(kept[i][1])) / 2;
    if (kept.slice(1).every(apart)) return kept;
  }
}

/** A function from a value to its red, green and blue. */
function shading(ramp) {
  const rgb = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)), stops = ramp.colors.map(rgb);
  const place = scale(ramp, [ramp.low, ramp.high], 0, stops.length - 1);
  return (value) => {
    if (ramp.under && value < ramp.low) return rgb(ramp.under);
    if (ramp.over && value > ramp.high) return rgb(ramp.over);
    const along = clamp(place(value), 0, stops.length - 1);
    const i = Math.min(Math.floor(along), stops.length - 2);
    return stops[i].map((part, c) => Math.round(part + (along - i) * (stops[i + 1][c] - part)));
  };
}
