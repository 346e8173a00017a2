// A canvas on which a part of the frame can be moved and zoomed.
// Places in the frame count the result's pixels from its lower left corner, so y runs upwards.

class Stage {
  /** `onChange` is called whenever the zoom, the middle or the probed place has changed. */
  constructor(canvas, onChange, onClick) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d");
    this.onChange = onChange;
    this.box = [0, 0, 1, 1];
    this.fitted = true;
    this.pointers = new Map();
    this.pointer = null; // where on the canvas it is, or the middle while the keyboard is in use
    this.byKeyboard = false;
    this.resize();
    new ResizeObserver(() => this.resize()).observe(canvas);
    canvas.addEventListener("wheel", (event) => this.scroll(event), { passive: false });
    canvas.addEventListener("keydown", (event) => this.step(event));
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
      this.pressed = [event.offsetX, event.offsetY];
      this.drag(event);
    });
    canvas.addEventListener("click", ({ offsetX, offsetY }) => {
      if (this.probe && Math.hypot(offsetX - this.pressed[0], offsetY - this.pressed[1]) < 4) onClick();
    });
    canvas.addEventListener("pointermove", (event) => this.drag(event));
    canvas.addEventListener("lostpointercapture", (event) => this.pointers.delete(event.pointerId));
  }

  resize() {
    ({ clientWidth: this.width, clientHeight: this.height } = this.canvas);
    if (this.fitted) this.fit();
    else this.onChange();
  }

  fit(box = this.box) {
    const [left, bottom, width, height] = (this.box = box);
    this.zoom = this.fitZoom = Math.min(this.width / width, this.height / height);
    this.middle = [left + width / 2, bottom + height / 2];
    this.fitted = true;
    this.onChange();
  }

  /** Put a place in the middle, at this zoom or a closer one, and point at it. */
  centre(place, zoom) {
    [this.middle, this.zoom, this.pointer] = [place, Math.max(this.zoom, zoom), [this.width / 2, this.height / 2]];
    this.move(0, 0);
  }

  toFrame([x, y]) {
    return [this.middle[0] + (x - this.width / 2) / this.zoom, this.middle[1] - (y - this.height / 2) / this.zoom];
  }

  toCanvas(x, y) {
    return [this.width / 2 + (x - this.middle[0]) * this.zoom, this.height / 2 - (y - this.middle[1]) * this.zoom];
  }

  /** Move the image by so many pixels of the screen. The middle stays on the image. */
  move(right, down) {
    const [left, bottom, width, height] = this.box;
    this.middle = [
      clamp(this.middle[0] - right / this.zoom, left, left + width - 1e-6),
      clamp(this.middle[1] + down / this.zoom, bottom, bottom + height - 1e-6),
    ];
    this.fitted = false;
    this.onChange();
  }

  zoomBy(factor, about = [this.width / 2, this.height / 2]) {
    const held = this.toFrame(about);
    this.zoom = clamp(this.zoom * factor, Math.min(this.fitZoom / 2, 1), Math.max(this.fitZoom * 4, 64));
    const [x, y] = this.toCanvas(...held);
    this.move(about[0] - x, about[1] - y);
  }

  scroll(event) {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    this.zoomBy(2 ** clamp(-pixels / 250, -1, 1), [event.offsetX, event.offsetY]);
  }

  /** One pointer drags the image, and two pinch it. */
  drag(event) {
    const [before, now] = [this.pointers.get(event.pointerId), [event.offsetX, event.offsetY]];
    [this.pointer, this.byKeyboard] = [now, false];
    if (!before) return this.onChange();
    const other = [...this.pointers.values()].find((place) => place !== before);
    const gap = ([x, y]) => Math.hypot(x - other[0], y - other[1]) + 1;
    this.pointers.set(event.pointerId, now);
    if (other) this.zoomBy(gap(now) / gap(before), other);
    else this.move(now[0] - before[0], now[1] - before[1]);
  }

  /** An arrow moves by a twentieth of the canvas, or with Shift by one pixel of the result. */
  step(event) {
    const way = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
    if (!way || event.altKey || event.metaKey) return;
    event.preventDefault();
    [this.pointer, this.byKeyboard] = [[this.width / 2, this.height / 2], true];
    this.move(...way.map((part) => part * (event.shiftKey ? this.zoom : this.width / 20)));
  }

  /** The place in the frame that is pointed at, if it is on the image. */
  get probe() {
    if (!this.pointer) return null;
    const place = this.toFrame(this.pointer);
    return contains(this.box, place) ? place : null;
  }

  clear() {
    const [width, height] = [this.width, this.height].map((side) => Math.round(side * devicePixelRatio));
    if (this.canvas.width !== width || this.canvas.height !== height) Object.assign(this.canvas, { width, height });
    this.context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.context.clearRect(0, 0, this.width, this.height);
  }

  /** Draw a picture over the box, between two shares of the canvas. Its pixels take `least` of the screen's. */
  picture({ canvas, cell }, from = 0, to = 1, least = 0) {
    const { context, zoom } = this;
    const [left, bottom, width, height] = this.box;
    context.save();
    context.beginPath();
    context.rect(from * this.width, 0, (to - from) * this.width, this.height);
    context.clip();
    context.translate(...this.toCanvas(left, bottom));
    context.scale(zoom, -zoom);
    context.beginPath();
    context.rect(0, 0, width, height); // the last blocks of an overview may pass the edge
    context.clip();
    // Without smoothing, a small picture would drop the stars that fill one pixel.
    context.imageSmoothingEnabled = zoom * cell * devicePixelRatio < 1;
    context.imageSmoothingQuality = "high";
    const reach = Math.max(least / zoom - cell, 0) / 2;
    const shifts = reach ? [-reach, 0, reach] : [0];
    for (const x of shifts) for (const y of shifts) context.drawImage(canvas, x, y, canvas.width * cell, canvas.height * cell);
    context.restore();
  }

  /** Stroke whatever `trace(context)` adds to a path. */
  outline(colour, trace) {
    Object.assign(this.context, { strokeStyle: colour, fillStyle: colour, lineWidth: 1.5 });
    this.context.beginPath();
    trace(this.context);
    this.context.stroke();
  }

  /** Lines and words in white, with a dark edge so that they show on any sky. */
  annotate(trace) {
    const { context } = this;
    context.save();
    Object.assign(context, { font: "bold 13px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    Object.assign(context, { strokeStyle: "#000c", fillStyle: "white", lineWidth: 4, lineCap: "square", lineJoin: "round" });
    context.beginPath();
    trace(context, (...text) => {
      context.strokeText(...text);
      context.fillText(...text);
    });
    context.stroke();
    Object.assign(context, { strokeStyle: "white", lineWidth: 2 }).stroke();
    context.restore();
  }
}

function contains([left, bottom, width, height], [x, y]) {
  return x >= left && x < left + width && y >= bottom && y < bottom + height;
}
