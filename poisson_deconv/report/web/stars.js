// The stars: their marks on the image, their table, and the light curve of the one that is chosen.

const STAR_RADIUS = 7;
const PAGE_ROWS = 100;

class Stars {
  /** `onChoice(star)` is called when a row is chosen. */
  constructor(scene, sky, onChoice) {
    const { columns, flags } = scene.stars;
    Object.assign(this, { scene, sky, onChoice, legend: flags, chosen: null, page: 0 });
    this.all = columns.x.map((_, k) => Object.fromEntries(Object.entries(columns).map(([key, column]) => [key, column[k]])));
    this.sorted = [...this.all];
    this.columns = this.describeColumns();
    byId("star-table").tHead.append(element("tr", ...this.columns.map((column) => this.heading(column))));
    byId("earlier").addEventListener("click", () => this.turnTo(this.page - 1));
    byId("later").addEventListener("click", () => this.turnTo(this.page + 1));
    // A light curve is there from the start: that of the brightest star which varies, if any does.
    if (columns.curves) this.mark(this.all.find((star) => this.flagNames(star).includes("variable")) ?? this.all[0]);
    this.turnTo(0);
  }

  /** Each has a title, the key that it sorts by, and its text. */
  describeColumns() {
    const { planeNames, stars } = this.scene;
    const bands = this.all[0].flux.map((_, k, { length }) => (length > 1 ? `Flux in ${planeNames[k]}` : "Flux"));
    return [
      ["Star", (star) => star.number],
      stars.columns.plane && ["Plane", (star) => this.scene.planes[star.plane]],
      ...["x", "y"].map((axis) => [axis, (star) => star[axis], (star) => (star[axis] + 0.5).toFixed(2)]),
      ...bands.map((title, k) => [title, (star) => star.flux[k], (star) => fluxText(star, k)]),
      ["σ", (star) => star.significance],
      ["Chance of a point", (star) => star.odds],
      ["Flags", (star) => star.flags, (star) => this.flagNames(star)],
      stars.hasPsf && ["In the PSF", (star) => star.weight, (star) => `${(100 * star.weight).toFixed(1)}%`],
      this.sky && [this.sky.label, (star) => this.sky.angles(star.x, star.y)[0], (star) => this.sky.text(star.x, star.y)],
    ].filter(Boolean);
  }

  heading([title, key]) {
    const button = Object.assign(element("button", title), { type: "button" });
    const cell = element("th", button);
    button.addEventListener("click", () => {
      const sign = cell.ariaSort === "ascending" ? -1 : 1;
      for (const other of cell.parentNode.cells) other.ariaSort = null;
      cell.ariaSort = sign > 0 ? "ascending" : "descending";
      this.sorted = this.all.toSorted((one, other) => sign * (key(one) - key(other)));
      this.turnTo(0);
    });
    return cell;
  }

  turnTo(page) {
    const [first, count] = [(this.page = page) * PAGE_ROWS, this.sorted.length];
    const last = Math.min(first + PAGE_ROWS, count);
    byId("star-table").tBodies[0].replaceChildren(...this.sorted.slice(first, last).map((star) => this.row(star)));
    byId("rows").value = `${first + 1} to ${last} of ${count}`;
    [byId("earlier").disabled, byId("later").disabled] = [!page, last === count];
    byId("star-table").parentNode.scrollTop = 0;
  }

  row(star) {
    const cells = this.columns.map(([, key, text = key]) => element("td", text(star) ?? "unknown"));
    const row = Object.assign(element("tr", ...cells), { id: `star-${star.number}`, tabIndex: 0 });
    row.ariaSelected = star === this.chosen;
    row.addEventListener("click", () => {
      this.mark(star);
      this.onChoice(star);
    });
    row.addEventListener("keydown", (event) => event.key === "Enter" && row.click());
    return row;
  }

  mark(star) {
    this.chosen = star;
    for (const row of byId("star-table").tBodies[0].rows) row.ariaSelected = row.id === `star-${star.number}`;
    if (star.curves) drawLightCurve(star, this.scene);
  }

  /** Choose a star that was clicked on the image, and bring its row into view. */
  reveal(star) {
    this.turnTo(Math.floor(this.sorted.indexOf(star) / PAGE_ROWS));
    this.mark(star);
    byId(`star-${star.number}`).scrollIntoView({ block: "nearest" });
  }

  flagNames({ flags }) {
    return this.legend.filter(([bit]) => flags & bit).map(([, name]) => name).join(", ") || "clean";
  }

  /** Bands share their stars, and any other plane has its own. */
  inPlanes(indices) {
    return this.all.filter((star) => indices.includes(star.plane ?? indices[0]));
  }

  near(x, y, indices, zoom) {
    const distance = (star) => Math.hypot(star.x - x, star.y - y);
    const close = this.inPlanes(indices).filter((star) => distance(star) < Math.max(STAR_RADIUS / zoom, 1.5));
    return close.toSorted((one, other) => distance(one) - distance(other))[0];
  }

  describe(star, indices) {
    const inBand = (k) => `${this.scene.planeNames[k]} ${fluxText(star, k)}`;
    const flux = star.flux.length > 1 ? indices.map(inBand).join(", ") : fluxText(star, 0);
    return `${star.number}: flux ${flux}, ${this.flagNames(star)}${star.taught ? ", made the PSF" : ""}`;
  }

  draw(stage, indices) {
    const radius = clamp(2.5 * stage.zoom * this.scene.upsample, STAR_RADIUS / 2, 3 * STAR_RADIUS);
    const circle = (path, x, y, size) => path.roundRect(x - size, y - size, 2 * size, 2 * size, size);
    const marks = {
      clean: [(star) => byId("stars").checked && !star.flags, (...at) => circle(...at, radius)],
      flagged: [
        (star) => byId("stars").checked && star.flags,
        (path, x, y) => path.rect(x - radius, y - radius, 2 * radius, 2 * radius),
      ],
      taught: [(star) => byId("taught")?.checked && star.taught, (...at) => circle(...at, radius + 4)],
      chosen: [(star) => star === this.chosen, (...at) => circle(...at, radius + 8)],
    };
    for (const [name, [isMarked, trace]] of Object.entries(marks)) {
      const own = this.inPlanes(indices).filter((star) => isMarked(star) && contains(stage.box, [star.x, star.y]));
      stage.outline(colourOf(name), (path) => own.forEach((star) => trace(path, ...stage.toCanvas(star.x, star.y))));
    }
  }
}

function fluxText({ flux, error }, band) {
  return `${flux[band] === null ? "unknown" : short(flux[band], 5)} ± ${error[band] === null ? "unknown" : short(error[band], 2)}`;
}

function svg(tag, attributes, ...children) {
  const made = document.createElementNS(byId("light-curve").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** Each frame's flux over the star's own, in each of its bands. */
function drawLightCurve({ number, flux, curves, curveErrors }, { planeNames }) {
  const points = curves.flatMap((curve, band) =>
    curve.flatMap((value, frame) =>
      value === null ? [] : [{ frame, band, share: value / flux[band], error: curveErrors[band][frame] / flux[band] }],
    ),
  );
  const reach = 1.1 * Math.max(0.01, ...points.map(({ share, error }) => Math.abs(share - 1) + Math.min(error, 1)));
  const [count, { width, height }] = [curves[0].length, byId("light-curve").viewBox.baseVal];
  const across = (frame) => 56 + ((frame + 0.5) / count) * (width - 60);
  const down = (share) => ((height - 30) / 2) * (1 - clamp((share - 1) / reach, -1, 1)) + 8;
  const level = (share) => [
    svg("path", { class: "rule", d: `M56 ${down(share)}H${width}` }),
    svg("text", { x: 50, y: down(share) + 4, "text-anchor": "end" }, `${share > 1 ? "+" : ""}${short(100 * (share - 1), 2)}%`),
  ];
  const frames = curves[0].map((_, frame) => frame).filter((frame) => frame % Math.ceil(count / 10) === 0);
  const step = Number(short(reach / 1.5, 1));
  byId("light-curve").replaceChildren(
    ...[1 - step, 1, 1 + step].flatMap(level),
    ...frames.map((frame) => svg("text", { x: across(frame), y: height - 4, "text-anchor": "middle" }, frame + 1)),
    ...points.map(({ frame, band, share, error }) => {
      const [x, name] = [across(frame) + 6 * (band - (curves.length - 1) / 2), curves.length > 1 ? `${planeNames[band]}: ` : ""];
      const bar = svg("path", { d: `M${x} ${down(share - error)}V${down(share + error)}` });
      const text = `${name}${curves[band][frame]} ± ${curveErrors[band][frame]}`;
      return svg("g", { class: "point" }, svg("title", {}, text), bar, svg("circle", { cx: x, cy: down(share), r: 3 }));
    }),
  );
  byId("curve-star").value = number;
}
