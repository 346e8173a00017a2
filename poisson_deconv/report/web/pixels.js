// From the codes that coding.py wrote to values, and from values to pictures.
// A layer is {rows, columns, cell, codes, values}, and its first row is the lowest.

const NO_VALUE = [58, 66, 86];
const MASK_COLOURS = [
  [255, 62, 165], [150, 110, 255], [80, 140, 255], [255, 70, 50], [190, 140, 90],
  [0, 200, 255], [255, 230, 0], [0, 220, 120], [255, 150, 0], [180, 255, 60],
];

/** Unpack a layer in place, once. `values` then holds the value of each code. */
function decode(layer) {
  return (layer.decoded ??= (async () => {
    const packed = Uint8Array.from(atob(layer.codes), (letter) => letter.charCodeAt(0));
    const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    const size = layer.rows * layer.columns;
    const codes = new Uint16Array(size);
    let most = 0;
    for (let i = 0; i < size; i++) {
      codes[i] = (bytes[i] << 8) | bytes[size + i];
      most = Math.max(most, codes[i]);
    }
    layer.codes = codes;
    layer.values = Float64Array.from({ length: most + 1 }, (_, code) => valueOf(layer, code));
  })());
}

function valueOf(layer, code) {
  return code ? layer.sky + layer.width * Math.sinh(layer.first + (code - 1) * layer.step) : NaN;
}

/** The code at a place, which is in the result's pixels from the layer's lower left corner. */
function codeAt(layer, x, y) {
  return layer.codes[Math.floor(y / layer.cell) * layer.columns + Math.floor(x / layer.cell)];
}

/** A code's value, with only as many digits as the code holds. */
function spell(layer, code) {
  if (!code) return "none";
  const value = valueOf(layer, code);
  const step = valueOf(layer, code + 1) - value;
  const unit = 10 ** Math.ceil(Math.log10(step));
  if (Math.abs(value) > 10 * step && Math.abs(value) < 10 * unit) return short(value, 2);
  return short(Math.round(value / unit) * unit, 7);
}

/** A stretch's `shade` takes a value to 0 at black and 1 at white, and `value` takes it back. */
function makeStretch({ black, sky, width, white }, curve) {
  const [forward, inverse] = {
    asinh: [(v) => Math.asinh((v - sky) / width), (s) => sky + width * Math.sinh(s)],
    sqrt: [(v) => Math.sqrt(Math.max(v - black, 0)), (s) => black + s * s],
    linear: [(v) => v, (s) => s],
  }[curve];
  const low = forward(black);
  const range = forward(white) - low;
  return { black, white, shade: (v) => (forward(v) - low) / range, value: (s) => inverse(low + s * range) };
}

/** A canvas like the layer, on which `fill(bytes, at, index)` has set the colour of each pixel. */
function painted({ rows, columns, cell }, fill) {
  const image = new ImageData(columns, rows);
  for (let i = 0; i < rows * columns; i++) fill(image.data, 4 * i, i);
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return { canvas, cell };
}

function put(bytes, at, red, green, blue, opacity = 255) {
  bytes[at] = red;
  bytes[at + 1] = green;
  bytes[at + 2] = blue;
  bytes[at + 3] = opacity;
}

/** Several layers are summed and divided by their number to the given power. */
function paintShades(layers, stretch, ramp, power = 1) {
  const shadeOf = (value) =>
    Number.isNaN(value) ? NO_VALUE : ramp[Math.round(255 * clamp(stretch.shade(value), 0, 1))];
  const known = layers.length === 1 && Array.from(layers[0].values, shadeOf);
  return painted(layers[0], (bytes, at, i) => {
    const colour = known ? known[layers[0].codes[i]] : shadeOf(combined(layers, i, power));
    put(bytes, at, colour[0], colour[1], colour[2]);
  });
}

function combined(layers, index, power) {
  let [sum, count] = [0, 0];
  for (const { codes, values } of layers) {
    if (codes[index]) {
      sum += values[codes[index]];
      count++;
    }
  }
  return sum / count ** power;
}

/** Only the mean is stretched, so bright light keeps its colour. stretch.py does the same. */
function paintColours(layers, stretch, { sky, tints, gains }) {
  const [reds, greens, blues] = layers.map(({ values }, k) =>
    values.map((value) => Math.max((value - tints[k] - sky) * gains[k] + sky - stretch.black, 0)),
  );
  return painted(layers[0], (bytes, at, i) => {
    const red = reds[layers[0].codes[i]];
    const green = greens[layers[1].codes[i]];
    const blue = blues[layers[2].codes[i]];
    const mean = (red + green + blue) / 3;
    if (Number.isNaN(mean)) return put(bytes, at, ...NO_VALUE);
    const gain = mean && 255 * Math.min(stretch.shade(mean + stretch.black) / mean, 1 / Math.max(red, green, blue));
    put(bytes, at, red * gain, green * gain, blue * gain);
  });
}

/** Each masked pixel in the colour of its first reason. `found` has every reason that was drawn. */
function paintMask(layers) {
  let found = 0;
  const picture = painted(layers[0], (bytes, at, i) => {
    const bits = layers.reduce((all, layer) => all | layer.codes[i], 0);
    found |= bits & -bits;
    if (bits) put(bytes, at, ...maskColour(bits & -bits));
  });
  return { ...picture, found };
}

function maskColour(bit) {
  return MASK_COLOURS[Math.log2(bit) % MASK_COLOURS.length];
}

/** The same layer with its values multiplied. */
function scaled(layer, factor) {
  return { ...layer, values: layer.values.map((value) => value * factor) };
}
