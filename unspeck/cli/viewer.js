/** Shows two pictures of one size on either side of a divider, with shared zoom and pan. */
class Viewer {
  static MAX_SCALE = 64;
  static CHANGE_COLOUR = "#ff2bd6";

  /** `onZoom` gets the scale, in device pixels for each of the picture's. */
  constructor(canvas, picture, onZoom) {
    Object.assign(this, { canvas, onZoom, left: picture, right: picture, split: 0.5 });
    this.centre = { x: picture.width / 2, y: picture.height / 2 };
    this.fitted = true;
    this.#listen();
    this.#resize();
    new ResizeObserver(() => this.#resize()).observe(canvas);
  }

  /** A result: the input under the pixels that changed, which `marked` shows in one colour. */
  static compose(input, changes, marked) {
    const { width, height } = input;
    const result = Object.assign(document.createElement("canvas"), { width, height });
    const context = result.getContext("2d");
    context.drawImage(changes, 0, 0);
    if (marked) {
      context.globalCompositeOperation = "source-in";
      context.fillStyle = Viewer.CHANGE_COLOUR;
      context.fillRect(0, 0, width, height);
    }
    context.globalCompositeOperation = "destination-over";
    context.drawImage(input, 0, 0);
    return result;
  }

  show(left, right) {
    Object.assign(this, { left, right });
    this.#draw();
  }

  splitAt(share) {
    this.split = share;
    this.#draw();
  }

  fit() {
    this.fitted = true;
    this.scale = this.#fittingScale();
    this.centre = { x: this.left.width / 2, y: this.left.height / 2 };
    this.#draw();
  }

  /** Zoom, keeping still the point at (x, y) device pixels from the middle of the view. */
  zoomTo(scale, x = 0, y = 0) {
    const before = this.scale;
    this.scale = Math.min(Math.max(scale, Math.min(this.#fittingScale(), 1)), Viewer.MAX_SCALE);
    const growth = this.scale / before - 1;
    this.#pan(x * growth, y * growth);
  }

  /** Zoom to the next power of two, up (1) or down (-1). */
  step(direction) {
    const round = direction > 0 ? Math.floor : Math.ceil;
    this.zoomTo(2 ** (round(Math.log2(this.scale)) + direction));
  }

  #fittingScale() {
    const { canvas, left } = this;
    const scale = Math.min(canvas.width / left.width, canvas.height / left.height);
    return Math.min(scale, Viewer.MAX_SCALE);
  }

  #pan(x, y) {
    const within = (value, most) => Math.min(Math.max(value, 0), most);
    this.fitted = false;
    this.centre.x = within(this.centre.x + x / this.scale, this.left.width);
    this.centre.y = within(this.centre.y + y / this.scale, this.left.height);
    this.#draw();
  }

  #resize() {
    const { canvas } = this;
    canvas.width = Math.max(Math.round(canvas.clientWidth * devicePixelRatio), 1);
    canvas.height = Math.max(Math.round(canvas.clientHeight * devicePixelRatio), 1);
    if (this.fitted) this.fit();
    else this.#draw();
  }

  #draw() {
    const { canvas, scale, centre } = this;
    const context = canvas.getContext("2d");
    const divide = Math.round(canvas.width * this.split);
    const x = Math.round(canvas.width / 2 - centre.x * scale);
    const y = Math.round(canvas.height / 2 - centre.y * scale);
    context.clearRect(0, 0, canvas.width, canvas.height);
    // Enlarged pixels stay square, so that a single hit can be seen for what it is.
    context.imageSmoothingEnabled = scale < 1;
    for (const [picture, from, to] of [[this.left, 0, divide], [this.right, divide, canvas.width]]) {
      context.save();
      context.beginPath();
      context.rect(from, 0, to - from, canvas.height);
      context.clip();
      context.drawImage(picture, x, y, picture.width * scale, picture.height * scale);
      context.restore();
    }
    this.onZoom(scale);
  }

  #listen() {
    const { canvas } = this;
    const zoomAt = (event, factor) => {
      const x = event.offsetX * devicePixelRatio - canvas.width / 2;
      const y = event.offsetY * devicePixelRatio - canvas.height / 2;
      this.zoomTo(this.scale * factor, x, y);
    };
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
      zoomAt(event, 2 ** (-pixels / 300));
    }, { passive: false });
    canvas.addEventListener("dblclick", (event) => zoomAt(event, 2));
    onDrag(canvas, (event, last) => this.#pan(
      (last.clientX - event.clientX) * devicePixelRatio,
      (last.clientY - event.clientY) * devicePixelRatio,
    ));
    const keys = {
      "+": () => this.step(1),
      "=": () => this.step(1),
      "-": () => this.step(-1),
      ArrowLeft: () => this.#pan(-60, 0),
      ArrowRight: () => this.#pan(60, 0),
      ArrowUp: () => this.#pan(0, -60),
      ArrowDown: () => this.#pan(0, 60),
    };
    canvas.addEventListener("keydown", (event) => {
      if (!Object.hasOwn(keys, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys[event.key]();
    });
  }
}

/** Call `move` with each pointer event of a drag that starts on `element`, and the one before. */
function onDrag(element, move) {
  let last = null;
  element.addEventListener("pointerdown", (event) => { last = event.button === 0 ? event : null; });
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => { last = null; });
  addEventListener("pointermove", (event) => {
    if (last?.pointerId !== event.pointerId) return;
    move(event, last);
    last = event;
  });
}

