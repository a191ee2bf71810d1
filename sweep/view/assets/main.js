// Opens the result, and joins the controls, the map and the panel.

let jobs = 0;

// The page counts as busy until `job` is done. If that fails, no numbers are left standing.
async function busy(job) {
  document.body.setAttribute("aria-busy", ++jobs > 0);
  try {
    await job;
  } catch (error) {
    const advice =
      "The file may have been cut short or changed, or the browser may date from before 2023.";
    byId("omissions").textContent = `This page cannot be shown (${error.message}). ${advice}`;
    byId("point").replaceChildren();
  }
  document.body.setAttribute("aria-busy", --jobs > 0);
}

async function openResult() {
  const [about, axes, legend] = await Promise.all(
    ["about", "axes", "legend"].map((name) => unpackJson(packed(name))),
  );
  const codes = await unpackIntegers(packed("regions"));
  const strides = about.shape.map((_, dim) =>
    about.shape.slice(dim + 1).reduce((a, b) => a * b, 1),
  );
  const regionOf = (point) =>
    legend.regions[codes[point.reduce((sum, at, dim) => sum + at * strides[dim], 0)]];
  return { about, axes, ...legend, codes, strides, regionOf, numbers: new Numbers(about) };
}

class Viewer {
  constructor(result) {
    const { about, axes } = result;
    Object.assign(this, { result, held: false, showings: 0 });
    this.map = new MapView(byId("map"), result, (point, how) => this.pointed(point, how));
    const first = about.firstAxes.map((name) => axes.findIndex((axis) => axis.name === name));
    const firstDims = first.map((number) => axes[number].dim);
    this.point = about.shape.map((size, dim) => (firstDims.includes(dim) ? size >> 1 : 0));
    const nearest = result.numbers.nearest(this.point);
    firstDims.forEach((dim) => (this.point[dim] = nearest[dim]));
    ["x", "y"].forEach((id, side) => {
      const options = axes.map((axis, number) => new Option(axis.name, number));
      byId(id).append(...options, ...(side ? [new Option("(densities)", -1)] : []));
      this[id] = byId(id).value = first[side] ?? -1;
      byId(id).onchange = () => this.chooseAxis(id, side ? "x" : "y");
    });
    byId("zoom-in").onclick = () => this.map.zoom(2);
    byId("zoom-out").onclick = () => this.map.zoom(0.5);
    byId("whole").onclick = () => this.map.reset();
    this.layOut();
  }

  chooseAxis(id, other) {
    const chosen = Number(byId(id).value);
    if (chosen === this[other]) this[other] = this[id];
    this[id] = chosen;
    if (this.x < 0) [this.x, this.y] = [this.y, -1];
    for (const each of ["x", "y"]) byId(each).value = this[each];
    this.layOut();
  }

  layOut() {
    const { axes, about } = this.result;
    this.plane = new Plane(this.result, axes[this.x], axes[this.y]);
    this.map.setPlane(this.plane);
    const further = axes
      .slice(0, about.shape.length)
      .filter(({ dim }) => !this.plane.dims.includes(dim) && about.shape[dim] > 1);
    byId("sliders").replaceChildren(...further.map((axis) => this.slider(axis)));
    this.cut();
  }

  slider(axis) {
    const { order, ranks } = new Scale(axis, true),
      output = element("output", "typed");
    const input = Object.assign(element("input"), { type: "range", max: order.length - 1 });
    const say = () =>
      (output.textContent = `${axis.name} = ${valueOf(axis, this.point[axis.dim])}`);
    input.value = ranks[this.point[axis.dim]];
    input.oninput = () => {
      this.point = this.point.map((at, dim) => (dim === axis.dim ? order[input.value] : at));
      say();
      this.cut();
    };
    say();
    return element("label", "", input, output);
  }

  cut() {
    this.plane.cut(this.point);
    this.map.highlight = null;
    showLegend(this.result, this.plane, (entry) => {
      this.map.highlight = entry;
      this.map.drawSoon();
    });
    this.map.drawSoon();
    busy(this.show());
  }

  pointed(point, how) {
    if (how === "hover" && (this.held || !point || String(point) === String(this.point))) return;
    this.held =
      how === "key" ||
      (how === "click" && Boolean(point) && !(this.held && String(point) === String(this.point)));
    this.point = point ?? this.point;
    busy(this.show());
  }

  async show() {
    const { result, plane, point } = this,
      showing = ++this.showings,
      nearest = result.numbers.nearest(point);
    const parts = [await describePoint(result, point, "here")],
      cursors = [point];
    const hidden = plane.hiddenBy(point);
    if (hidden)
      parts.push(
        element(
          "p",
          "warning",
          `This dot hides ${counted(hidden, "other point")}. The arrow keys reach them.`,
        ),
      );
    // The next row of a table is no neighbour.
    const isTable = result.axes.some(
      (axis, number) => number >= point.length && nearest[axis.dim] !== point[axis.dim],
    );
    if (!result.numbers.has(point) && !isTable) {
      parts.push(
        element("p", "faint", "The nearest point that has numbers:"),
        await describePoint(result, nearest, "nearest"),
      );
      if (nearest.every((at, dim) => plane.dims.includes(dim) || at === point[dim]))
        cursors.push(nearest);
    }
    if (showing !== this.showings) return;
    byId("point").replaceChildren(
      ...parts,
      element("p", "faint", this.held && "Held. Click the point again to let go."),
    );
    for (const canvas of byId("point").querySelectorAll("canvas")) canvas.paint(canvas);
    this.map.setCursors(cursors);
  }
}

busy(
  openResult().then((result) => {
    const { notes, omissions, params } = result.about;
    byId("notes").textContent = `${notes.join("; ")}.`;
    byId("omissions").textContent = omissions.join(" ");
    byId("params").append(...(params.length ? ["Fixed: ", ...listed(params, ";")] : []));
    new Viewer(result);
  }),
);
