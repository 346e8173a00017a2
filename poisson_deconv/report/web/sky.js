// Where a place in the frame is on the sky, and the scale bar and compass that follow from that.

const DEGREE = Math.PI / 180;
const BAR_LENGTHS = [0.001, 0.01, 0.1, 1].flatMap((step) => [step, 2 * step, 5 * step]).concat(10, 30);
const ANGLE_UNITS = [["″", 1], ["′", 60], ["°", 3600]];

class Sky {
  /** `nodes` are angles on a lattice over a frame of this shape, or null off the projection. */
  constructor({ names, side, nodes }, shape) {
    Object.assign(this, { names, side, shape });
    // Directions, unlike angles, can be interpolated across a pole or 0 hours.
    this.vectors = nodes.map((node) => {
      const [lon, lat] = (node ?? [NaN, NaN]).map((angle) => angle * DEGREE);
      return [Math.cos(lat) * Math.cos(lon), Math.cos(lat) * Math.sin(lon), Math.sin(lat)];
    });
    this.isEquatorial = names[0] === "ra";
    this.label = this.isEquatorial ? "RA, Dec" : names.join(", ");
  }

  /** The longitude and latitude in degrees, which are NaN off the projection. */
  angles(...place) {
    const [across, up] = place.map((at, axis) => (at / this.shape[axis]) * (this.side - 1));
    const [column, row] = [across, up].map((at) => clamp(Math.floor(at), 0, this.side - 2));
    const [x, y, z] = [0, 1, 2].map((axis) => {
      const node = (down, right) => this.vectors[(row + down) * this.side + column + right][axis];
      const along = (down) => node(down, 0) + (across - column) * (node(down, 1) - node(down, 0));
      return along(0) + (up - row) * (along(1) - along(0));
    });
    return [(Math.atan2(y, x) / DEGREE + 360) % 360, Math.atan2(z, Math.hypot(x, y)) / DEGREE];
  }

  text(...place) {
    const [lon, lat] = this.angles(...place);
    if (Number.isNaN(lat)) return "off the sky";
    if (!this.isEquatorial) return `${lon.toFixed(6)}° ${lat.toFixed(6)}°`;
    return `${sexagesimal(lon / 15, 3, 24)} ${lat < 0 ? "−" : "+"}${sexagesimal(Math.abs(lat), 2, 360)}`;
  }

  /** The arcseconds across a pixel at a place, and the steps there towards north and east. */
  axes(x, y) {
    const [lon, lat] = this.angles(x, y);
    const [[a, c], [b, d]] = [this.angles(x + 0.1, y), this.angles(x, y + 0.1)].map((other) => [
      (((other[0] - lon + 540) % 360) - 180) * Math.cos(lat * DEGREE),
      other[1] - lat,
    ]);
    const area = a * d - b * c;
    return { scale: 36000 * Math.abs(area) ** 0.5, N: [-b / area, a / area], E: [d / area, -c / area] };
  }
}

function sexagesimal(value, decimals, period) {
  const seconds = Number((value * 3600).toFixed(decimals)) % (period * 3600);
  const whole = [seconds / 3600, (seconds / 60) % 60].map((part) => String(Math.floor(part)).padStart(2, "0"));
  return [...whole, (seconds % 60).toFixed(decimals).padStart(decimals + 3, "0")].join(":");
}

/** Under the labels at the top. Without a place on the sky, the bar counts the result's pixels. */
function drawBearings(stage, sky) {
  const { scale, ...arrows } = sky?.axes(...stage.middle) ?? {};
  const lengths = scale
    ? ANGLE_UNITS.flatMap(([unit, size], k) => BAR_LENGTHS.filter((n) => n >= 1 || !k).map((n) => [n, unit, size / scale]))
    : [1, 10, 100, 1e3, 1e4].flatMap((step) => [1, 2, 5].map((n) => [n * step, " px", 1]));
  const [count, unit, pixels] = lengths.findLast(([n, , size]) => n * size * stage.zoom < 110) ?? lengths[0];
  stage.annotate((path, write) => {
    path.moveTo(12, 62);
    path.lineTo(12 + count * pixels * stage.zoom, 62);
    write(`${count}${unit}`, 12 + (count * pixels * stage.zoom) / 2, 51);
    for (const [letter, step] of scale ? Object.entries(arrows) : []) {
      const [right, up] = step.map((part) => part / Math.hypot(...step));
      const at = (reach) => [stage.width - 52 + reach * right, 88 - reach * up];
      path.moveTo(...at(0));
      path.lineTo(...at(28));
      write(letter, ...at(38));
    }
  });
}
