// Draws a plane, and turns the pointer and the keys into zooming, moving and pointing.

const STRIP_HEIGHT = 44,
  HATCH = 7,
  LETTER_GRID = 6,
  DOT_REACH = 14,
  SNAP = 2.5,
  DRAG = 4;

class MapView {
  // `onPoint(point, how)` hears of a "hover", a "click" or a "key".
  constructor(canvas, result, onPoint) {
    Object.assign(this, { canvas, result, onPoint, picture: document.createElement("canvas") });
    Object.assign(this, { cursors: [], highlight: null, drawings: 0, fingers: new Map() });
    this.listen();
  }

  // Until it is drawn, the pointer means nothing, and a drawing that is under way is dropped.
  setPlane(plane) {
    Object.assign(this, { plane, box: null, drawings: this.drawings + 1 });
  }

  async draw() {
    const { canvas, plane } = this,
      drawing = ++this.drawings;
    const marks = plane.y ? null : await this.densityMarks();
    if (drawing !== this.drawings) return;
    const pen = cleared(canvas),
      yTicks = plane.y?.ticks(Math.max(3, canvas.clientHeight / 60)) ?? [];
    const widest = Math.max(44, ...yTicks.map(([, label]) => pen.measureText(label).width));
    const left = Math.round(Math.min(widest, 130) + 26);
    const width = Math.max(1, canvas.clientWidth - left - 18),
      height = Math.max(1, canvas.clientHeight - 52);
    const box = (this.box = { left, top: 10, width, height });
    const map = (this.map = plane.y
      ? box
      : { ...box, top: box.top + height - STRIP_HEIGHT, height: STRIP_HEIGHT });
    clipped(pen, map, () => (plane.isDots ? this.drawDots(pen) : this.drawCells(pen)));
    drawFrame(pen, map);
    drawBottomAxis(pen, box, plane.x.ticks(Math.max(3, width / 70)), plane.x.axis.title);
    if (plane.y) drawLeftAxis(pen, box, yTicks, plane.y.axis.title);
    else
      drawDensities(
        pen,
        { ...box, height: height - STRIP_HEIGHT - 8 },
        marks,
        marks.length > 400 ? 1.6 : 3,
        "density",
      );
    Object.assign(this.picture, { width: canvas.width, height: canvas.height });
    this.picture.getContext("2d").drawImage(canvas, 0, 0);
    this.drawCursors();
    byId("range").textContent = plane.describe();
    canvas.dataset.box = JSON.stringify(map);
  }

  // Densities along a strip. A dispersing model's are their mean over space, unless space is on the map.
  async densityMarks() {
    const { plane } = this,
      { about, numbers } = this.result,
      dim = plane.dims[0],
      marks = [];
    const samples = Math.max(2, Math.round(this.canvas.clientWidth / 2)),
      seen = new Set();
    const onMap = about.shape.length > about.kept.length;
    for (let i = 0; i <= samples; i++) {
      const point = plane.point(plane.x.cellAt(i / samples));
      point[dim] = numbers.nearest(point)[dim];
      if (seen.has(point[dim])) continue;
      seen.add(point[dim]);
      for (const record of (await numbers.at(point))?.records ?? []) {
        const seenThere = onMap ? record : meanOverSpace(record, about.species.length);
        marks.push(...marksOf(seenThere, about, cellAtPoint(about, point) ?? 0, plane.shares(point)[0]));
      }
    }
    return marks;
  }

  // The red, green and blue of each region, paled unless it is the one picked out in the legend.
  palette() {
    return this.result.regions.map(({ entry }) => {
      const { colour } = this.result.entries[entry],
        strength = [null, entry].includes(this.highlight) ? 1 : 0.15;
      return paled(colour, strength);
    });
  }

  drawCells(pen) {
    const { plane, map } = this,
      { regions } = this.result,
      ratio = window.devicePixelRatio || 1;
    const width = Math.round(map.width * ratio),
      height = Math.round(map.height * ratio);
    const columns = Int32Array.from({ length: width }, (_, i) => plane.x.cellAt((i + 0.5) / width));
    const rows = Int32Array.from(
      { length: height },
      (_, j) => plane.y?.cellAt(1 - (j + 0.5) / height) ?? 0,
    );
    const image = new ImageData(width, height),
      pixels = image.data,
      shown = new Int32Array(width * height);
    const palette = this.palette(),
      hatch = Math.round(HATCH * ratio);
    for (let j = 0, at = 0; j < height; j++) {
      for (let i = 0; i < width; i++, at++) {
        const code = plane.code(columns[i], rows[j]),
          { entry, doubts } = regions[code],
          colour = palette[code];
        shown[at] = entry;
        const onBorder =
          (i > 0 && shown[at - 1] !== entry) || (j > 0 && shown[at - width] !== entry);
        const stripe = doubts.length ? (i + j) % hatch : -1;
        const shade = stripe === 0 ? 0.15 : onBorder ? 0.55 : 1;
        for (let k = 0; k < 3; k++) pixels[4 * at + k] = stripe === 1 ? 255 : shade * colour[k];
        pixels[4 * at + 3] = 255;
      }
    }
    pen.putImageData(image, Math.round(map.left * ratio), Math.round(map.top * ratio));
    this.markSmallDoubts(pen);
    this.drawLetters(pen, (i, j) => shown[Math.floor(j * ratio) * width + Math.floor(i * ratio)]);
  }

  // Hatching does not show in a cell that is smaller than its stripes.
  markSmallDoubts(pen) {
    const marked = new Set();
    for (const [i, j] of this.plane.doubtful) {
      const point = this.plane.point(i, j),
        cell = this.cellOf(point),
        [x, y] = this.pixelOf(point);
      const spot = `${Math.round(x / 12)} ${Math.round(y / 12)}`;
      if (Math.min(cell.width, cell.height) > HATCH || marked.has(spot)) continue;
      marked.add(spot);
      this.drawCross(pen, x, y);
    }
  }

  drawCross(pen, x, y) {
    const cross = new Path2D(`M${x - 3} ${y - 3}l6 6m0 -6l-6 6`);
    this.strokeWithRim(pen, cross, 1);
  }

  strokeWithRim(pen, path, width) {
    for (const [strokeStyle, lineWidth] of [
      ["white", width + 2],
      [INK, width],
    ]) {
      Object.assign(pen, { strokeStyle, lineWidth }).stroke(path);
    }
  }

  // Each region's letter goes in the middle of the largest square that the region holds.
  drawLetters(pen, entryAt) {
    const { map } = this,
      across = Math.floor(map.width / LETTER_GRID),
      best = new Map();
    let above = [];
    for (let j = 0; j < Math.floor(map.height / LETTER_GRID); j++) {
      const row = [];
      for (let i = 0; i < across; i++) {
        const entry = entryAt((i + 0.5) * LETTER_GRID, (j + 0.5) * LETTER_GRID);
        const sides = [row[i - 1], above[i], above[i - 1]].map((other) =>
          other?.entry === entry ? other.side : 0,
        );
        const side = 1 + Math.min(...sides);
        row.push({ entry, side });
        if (side > (best.get(entry)?.side ?? 1)) best.set(entry, { side, corners: [] });
        if (side === best.get(entry)?.side) best.get(entry).corners.push([i, j]);
      }
      above = row;
    }
    Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
    for (const [entry, { side, corners }] of best) {
      const [x, y] = corners[corners.length >> 1].map((at) => (at + 1 - side / 2) * LETTER_GRID);
      const { letter, ink } = this.result.entries[entry];
      pen.fillStyle = [null, entry].includes(this.highlight) ? ink : INK;
      pen.fillText(letter, map.left + x, map.top + y);
    }
  }

  drawDots(pen) {
    const { plane } = this,
      palette = this.palette(),
      inView = [];
    for (const i of plane.x.order) {
      const shares = [plane.x, plane.y].map((scale) => scale.share(scale.places[i]));
      if (shares.every((share) => share >= 0 && share <= 1))
        inView.push([i, ...this.pixelAt(shares)]);
    }
    this.dots = inView;
    const radius = Math.max(1.5, Math.min(7, 200 / Math.sqrt(inView.length)));
    for (const [i, x, y] of inView) {
      Object.assign(pen, {
        fillStyle: `rgb(${palette[plane.code(i)]})`,
        strokeStyle: INK,
        lineWidth: 0.6,
      });
      if (radius < 2.5) {
        pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
        continue;
      }
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.fill();
      pen.stroke();
    }
    for (const [i, x, y] of inView)
      if (this.result.regions[plane.code(i)].doubts.length) this.drawCross(pen, x, y);
  }

  // The first is the point in hand. A second is the nearest one that has numbers.
  setCursors(points) {
    this.cursors = points;
    if (this.box) this.drawCursors();
  }

  drawCursors() {
    const { box } = this,
      pen = cleared(this.canvas);
    pen.drawImage(this.picture, 0, 0, this.canvas.clientWidth, this.canvas.clientHeight);
    clipped(pen, box, () =>
      this.cursors.forEach((point, order) => {
        const [x, y] = this.pixelOf(point),
          path = new Path2D(),
          cell = this.cellOf(point);
        const width = Math.max(cell.width, 7),
          height = Math.max(cell.height, 7);
        if (this.plane.isDots) path.arc(x, y, 10, 0, 2 * Math.PI);
        else
          path.rect(
            cell.left - (width - cell.width) / 2,
            cell.top - (height - cell.height) / 2,
            width,
            height,
          );
        pen.fillStyle = "#22222255";
        if (!this.plane.y) pen.fillRect(x - 0.5, box.top, 1, cell.top - box.top);
        pen.setLineDash(order ? [3, 3] : []);
        this.strokeWithRim(pen, path, 1.2);
      }),
    );
  }

  pixelAt([across, up]) {
    return [this.map.left + across * this.map.width, this.map.top + (1 - up) * this.map.height];
  }

  pixelOf(point) {
    return this.pixelAt(this.plane.shares(point));
  }

  cellOf(point) {
    const [[west, east], [south, north] = [0, 1]] = this.plane.scales.map((scale) =>
      [0, 1].map((side) => scale.share(scale.edges[scale.ranks[point[scale.axis.dim]] + side])),
    );
    const [left, top] = this.pixelAt([west, north]);
    return {
      left,
      top,
      width: (east - west) * this.map.width,
      height: (north - south) * this.map.height,
    };
  }

  sharesAt({ offsetX, offsetY }) {
    const { left, top, width, height } = this.box;
    return [(offsetX - left) / width, 1 - (offsetY - top) / height];
  }

  // The point under the pointer. One that has numbers is preferred if it is as good as there.
  pointAt(event) {
    const { plane } = this,
      { numbers } = this.result,
      [across, up] = this.sharesAt(event);
    if (Math.min(across, up) < 0 || Math.max(across, up) > 1) return null;
    if (plane.isDots) {
      let found = null,
        least = DOT_REACH;
      for (const [i, x, y] of this.dots) {
        const distance = Math.hypot(x - event.offsetX, y - event.offsetY);
        if (distance > DOT_REACH) continue;
        const cost = distance - (numbers.has(plane.point(i)) ? SNAP : 0);
        if (cost <= least) [found, least] = [plane.point(i), cost];
      }
      return found;
    }
    const point = plane.point(plane.x.cellAt(across), plane.y?.cellAt(up)),
      nearest = numbers.nearest(point);
    const other = plane.point(...plane.dims.map((dim) => nearest[dim]));
    const [a, b] = [point, other].map((each) => this.pixelOf(each));
    const alike = this.result.regionOf(point) === this.result.regionOf(other);
    return alike && Math.hypot(a[0] - b[0], a[1] - b[1]) < SNAP ? other : point;
  }

  zoom(factor, shares = [0.5, 0.5]) {
    this.plane.scales.forEach((scale, side) =>
      scale.zoom(factor, Math.max(0, Math.min(shares[side], 1))),
    );
    this.drawSoon();
  }

  reset() {
    this.plane.scales.forEach((scale) => scale.reset());
    this.drawSoon();
  }

  drawSoon() {
    this.due ??= busy(
      new Promise(requestAnimationFrame).then(() => {
        this.due = null;
        return this.draw();
      }),
    );
  }

  listen() {
    const { canvas, fingers } = this,
      on = (name, act) => canvas.addEventListener(name, (event) => this.box && act(event));
    on("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.002)), this.sharesAt(event));
    });
    on("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
      this.dragged = fingers.size > 1;
    });
    on("pointermove", (event) =>
      fingers.has(event.pointerId) ? this.drag(event) : this.onPoint(this.pointAt(event), "hover"),
    );
    on(
      "pointerup",
      (event) =>
        fingers.delete(event.pointerId) &&
        !this.dragged &&
        this.onPoint(this.pointAt(event), "click"),
    );
    on("pointercancel", (event) => fingers.delete(event.pointerId));
    on("keydown", (event) => this.press(event));
    new ResizeObserver(() => this.drawSoon()).observe(canvas);
  }

  drag(event) {
    const { fingers, box } = this,
      now = [event.offsetX, event.offsetY],
      before = fingers.get(event.pointerId);
    const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    this.dragged ||= apart(now, before) > DRAG;
    if (!this.dragged) return;
    const other = [...fingers.values()].find((finger) => finger !== before);
    fingers.set(event.pointerId, now);
    if (other) {
      this.zoom(
        apart(now, other) / apart(before, other) || 1,
        this.sharesAt({ offsetX: other[0], offsetY: other[1] }),
      );
      return;
    }
    this.plane.x.pan((before[0] - now[0]) / box.width);
    this.plane.y?.pan((now[1] - before[1]) / box.height);
    this.drawSoon();
  }

  press(event) {
    const { plane } = this,
      zooms = { "+": 2, "=": 2, "-": 0.5 };
    const steps = {
      ArrowLeft: [plane.x, -1],
      ArrowRight: [plane.x, 1],
      ArrowDown: [plane.y, -1],
      ArrowUp: [plane.y, 1],
    };
    const [scale, by] = steps[event.key] ?? [],
      point = [...this.cursors[0]];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in zooms)
      this.zoom(
        zooms[event.key],
        plane.shares(point).map((share) => share || 0),
      );
    if (!scale) return;
    event.preventDefault();
    point[scale.axis.dim] = scale.step(point[scale.axis.dim], by);
    plane.scales.forEach((each) => each.reveal(point[each.axis.dim]));
    this.onPoint(point, "key");
    this.drawSoon();
  }
}
