// The controls of a report. Their values are the state, from which `refresh` paints the pictures.

const scene = JSON.parse(byId("scene").textContent);
const form = byId("controls");
const LABELS = { data: scene.dataName === "model" ? "Model" : "Data", result: "Result", residual: "Residual (σ)", error: "Errors" };
const RESIDUAL_STRETCH = makeStretch({ black: -4, white: 4 }, "linear");
const BLINK_MILLISECONDS = 600;
const SMALLEST_MARK = 4; // pixels of the screen, for a masked one
const STAR_ZOOM = 6;

let shown = null; // the view, the planes and the pictures that are on the stage
let split = 0.5;
let blinkTimer = null;
let blinkOnData = true;
let drawing = false;
let refreshes = 0;
const stage = new Stage(byId("canvas"), redraw, chooseProbedStar);
const sky = scene.sky && new Sky(scene.sky, scene.shape);
const stars = scene.stars?.count ? new Stars(scene, sky, goToStar) : null;

/** The first stretch, as the sliders have changed it. They hold when the plane or the part changes. */
function adjusted(first) {
  const [lift, reach, boost] = ["black", "white", "faint"].map((id) => byId(id).valueAsNumber);
  const black = first.black + first.width * Math.sinh(lift);
  const white = black + (first.white - first.black) * 10 ** reach;
  const levels = { black, white, sky: Math.max(first.sky, black), width: first.width / 10 ** boost };
  return makeStretch(levels, byId("curve").value);
}

async function refresh() {
  const turn = ++refreshes;
  byId("viewer").ariaBusy = "true";
  const view = scene.views[byId("view").selectedIndex];
  const indices = byId("plane").value.split(",").map(Number);
  const planes = indices.map((k) => ({ ...view.planes[k].layers, ...view.planes[k].frames[byId("frame").selectedIndex] }));
  await Promise.all(planes.flatMap((layers) => Object.values(layers).map(decode)));
  await new Promise(requestAnimationFrame); // a dragged slider then paints once a frame
  if (turn !== refreshes) return;

  const mode = form.elements.mode.value;
  const layers = (name) => planes.map((own) => (name === "data" ? scaled(own.data, scene.dataScale) : own[name]));
  const inColour = planes.length > 1 && mode !== "residual" && mode !== "error";
  const palette = inColour ? view.colour : view.planes[indices[0]].palette;
  const first = mode === "error" ? meanOf(layers("error").map((layer) => layer.stretch)) : palette;
  const stretch = mode === "residual" ? RESIDUAL_STRETCH : adjusted(first);
  const ramp = scene.ramps[mode === "residual" ? mode : inColour ? "grey" : byId("ramp").value];
  const paint = (name) =>
    inColour
      ? paintColours(layers(name), stretch, mixOf(palette, indices))
      : paintShades(layers(name), stretch, ramp, name === "residual" ? 0.5 : 1);
  const names = mode in LABELS ? [mode] : ["data", "result"];
  const pictures = Object.fromEntries(names.map((name) => [name, paint(name)]));
  if (byId("mask")) {
    pictures.mask = paintMask(layers("mask"));
    showMaskKey(pictures.mask.found);
  }
  if (view !== shown?.view) stage.fit(view.box);
  if (mode !== shown?.mode) setBlinking(mode === "blink");
  shown = { view, planes, indices, mode, pictures };

  byId("stretch").disabled = mode === "residual";
  byId("ramp").disabled = inColour;
  if (view.colour) byId("balance").disabled = !inColour;
  byId("faint").disabled = byId("curve").value !== "asinh";
  showScale(stretch, ramp, mode === "residual" ? "σ" : scene.unit);
  showCaption();
  draw();
  byId("viewer").ariaBusy = "false";
}

function mixOf({ sky, tints, gains }, indices) {
  const balanced = byId("balance").checked;
  return { sky, tints: indices.map((k) => tints[k]), gains: indices.map((k) => (balanced ? gains[k] : 1)) };
}

function meanOf(stretches) {
  const mean = (key) => stretches.reduce((sum, one) => sum + one[key], 0) / stretches.length;
  return Object.fromEntries(Object.keys(stretches[0]).map((key) => [key, mean(key)]));
}

function setBlinking(on) {
  clearInterval(blinkTimer);
  if (!on) return;
  blinkTimer = setInterval(() => {
    blinkOnData = !blinkOnData;
    redraw();
  }, BLINK_MILLISECONDS);
}

function redraw() {
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    if (shown) draw();
  });
}

function draw() {
  const { mode, pictures, view } = shown;
  const name = { slide: "data", blink: blinkOnData ? "data" : "result" }[mode] ?? mode;
  stage.clear();
  stage.picture(pictures[name]);
  if (mode === "slide") stage.picture(pictures.result, split);
  // Beside the data, the result is left clear of the mask.
  const masked = { slide: split, blink: Number(blinkOnData) }[mode] ?? 1;
  if (byId("mask")?.checked) stage.picture(pictures.mask, 0, masked, SMALLEST_MARK);
  if (view.step) drawCutouts();
  stars?.draw(stage, shown.indices);
  drawBearings(stage, sky);
  if (stage.byKeyboard) drawCrosshair();
  byId("left-label").textContent = LABELS[name];
  byId("right-label").textContent = mode === "slide" ? LABELS.result : "";
  byId("divider").hidden = mode !== "slide";
  byId("divider").style.left = `${100 * split}%`;
  byId("divider").ariaValueNow = Math.round(100 * split);
  byId("zoom").value = `${short(stage.zoom, 2)}×`;
  const facts = stage.probe ? factsAt(...stage.probe, scene, shown, sky) : [["Point at the image to read its values.", ""]];
  if (probedStar()) facts.push(["star", stars.describe(probedStar(), shown.indices)]);
  showReadout(facts, stage.byKeyboard);
}

function probedStar() {
  return stage.probe && stars?.near(...stage.probe, shown.indices, stage.zoom);
}

function chooseProbedStar() {
  if (probedStar()) stars.reveal(probedStar());
  redraw();
}

/** Show a star in its own plane, and in a cutout if one holds it. */
async function goToStar({ x, y, plane }) {
  byId("view").selectedIndex = Math.max(cutoutAt([x, y]), 0);
  if (plane !== undefined) byId("plane").value = plane;
  await refresh();
  stage.centre([x, y], STAR_ZOOM / scene.upsample / (shown.view.step ?? 1));
  byId("stage").scrollIntoView({ block: "nearest" });
}

function cutoutAt(place) {
  return scene.views.findIndex((view) => !view.step && contains(view.box, place));
}

function drawCutouts() {
  scene.views.slice(1).forEach(({ box: [left, bottom, width, height] }, index) => {
    const [x, y] = stage.toCanvas(left, bottom);
    stage.outline("#8fb2ff", (path) => {
      path.rect(x, y, width * stage.zoom, -height * stage.zoom);
      path.font = "bold 14px system-ui, sans-serif";
      path.fillText(index + 1, x + 5, y - 6);
    });
  });
}

function drawCrosshair() {
  const [x, y] = stage.pointer;
  stage.outline("#8fb2ff", (path) => {
    for (const [right, down] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
      path.moveTo(x + 4 * right, y + 4 * down);
      path.lineTo(x + 14 * right, y + 14 * down);
    }
  });
}

function showMaskKey(bits) {
  const entries = scene.reasons.filter(([bit]) => bits & bit).map(([bit, meaning]) => {
    const swatch = Object.assign(element("i"), { className: "key" });
    swatch.style.color = swatch.style.background = `rgb(${maskColour(bit)})`;
    return element("li", swatch, meaning);
  });
  byId("mask-key").replaceChildren(...entries);
}

function showScale(stretch, ramp, unit) {
  const bar = new ImageData(Uint8ClampedArray.from(ramp.flatMap((colour) => [...colour, 255])), 256);
  byId("bar").getContext("2d").putImageData(bar, 0, 0);
  // A faint range on a high sky needs more digits.
  const digits = clamp(2 + Math.ceil(Math.log10(Math.abs(stretch.black) / (stretch.value(0.5) - stretch.black))), 3, 8);
  const ticks = [stretch.black, stretch.value(0.5), stretch.white].map((value) => short(value, digits));
  if (stretch !== RESIDUAL_STRETCH) [byId("black-value").value, , byId("white-value").value] = ticks;
  byId("faint-value").value = `${short(10 ** byId("faint").valueAsNumber, 2)}×`;
  byId("ticks").replaceChildren(...[ticks[0], ticks[1], `${ticks[2]} ${unit}`].map((text) => element("span", text)));
}

function showCaption() {
  const { view } = shown;
  const sentences = [];
  if (view.step) {
    const side = view.step * scene.upsample;
    sentences.push(`This overview averages blocks of ${side} × ${side} of the result's pixels.`);
    sentences.push("Choose a numbered part, or double-click it, to see it at full size.");
  }
  byId("caption").textContent = sentences.join(" ");
}

function setSplit(share) {
  split = clamp(share, 0, 1);
  redraw();
}

byId("divider").addEventListener("pointerdown", (event) => event.target.setPointerCapture(event.pointerId));
byId("divider").addEventListener("pointermove", (event) => {
  const { left, top } = stage.canvas.getBoundingClientRect();
  stage.pointer = [event.clientX - left, event.clientY - top];
  setSplit(event.target.hasPointerCapture(event.pointerId) ? stage.pointer[0] / stage.width : split);
});
byId("divider").addEventListener("keydown", (event) => {
  const change = { ArrowLeft: -0.02, ArrowRight: 0.02, Home: -1, End: 1 }[event.key];
  if (!change) return;
  event.preventDefault();
  setSplit(split + change);
});

stage.canvas.addEventListener("dblclick", () => {
  const index = stage.probe ? cutoutAt(stage.probe) : -1;
  if (shown.view.step && index > 0) {
    byId("view").selectedIndex = index;
    refresh();
  }
});
stage.canvas.addEventListener("keydown", (event) => {
  if (event.key === "Enter") chooseProbedStar();
  if (event.key !== " ") return;
  event.preventDefault();
  form.elements.mode.value = form.elements.mode.value === "data" ? "result" : "data";
  refresh();
});
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select")) return;
  [...form.querySelectorAll("[data-key]")].find((control) => [...control.dataset.key].includes(event.key))?.click();
});

byId("zoom-in").addEventListener("click", () => stage.zoomBy(2));
byId("zoom-out").addEventListener("click", () => stage.zoomBy(0.5));
byId("zoom-one").addEventListener("click", () => stage.zoomBy(1 / stage.zoom));
byId("zoom-fit").addEventListener("click", () => stage.fit());
byId("reset-stretch").addEventListener("click", () => {
  for (const id of ["black", "white", "faint"]) byId(id).value = 0;
  byId("curve").value = "asinh";
  refresh();
});
for (const button of document.querySelectorAll("[data-frame]")) {
  button.addEventListener("click", () => {
    byId("frame").selectedIndex = button.dataset.frame;
    refresh();
    byId("stage").scrollIntoView({ block: "nearest" });
  });
}
form.addEventListener("input", refresh);
refresh();
