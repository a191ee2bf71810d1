// What is said of one point, and the legend.

const DOUBTS = {
  "not run": "a start was not run",
  unsettled: "a trajectory did not settle",
  diverged: "a trajectory diverged",
  failed: "a trajectory failed",
  "stability unknown": "a state's stability is unknown",
  "only unstable": "only unstable states were found",
  "piled up": "events came ever faster",
};
const MOST_STARTS_NAMED = 8;

// A point's own coordinates and region always head its numbers, so that none is taken for another's.
async function describePoint(result, point, className) {
  const { about, axes, entries } = result,
    region = result.regionOf(point),
    found = await result.numbers.at(point);
  const said = (name, value) => `${name} = ${value}`,
    ofAxis = (axis) => said(axis.name, valueOf(axis, point[axis.dim]));
  const more = [
    ...axes.slice(point.length).map(ofAxis),
    ...(found?.labels ?? []).map((pair) => said(...pair)),
  ];
  const cell = cellAtPoint(about, point),
    records = region.name === "no habitat" ? [] : (found?.records ?? []);
  return element(
    "div",
    className,
    element("h2", "", ...listed(axes.slice(0, point.length).map(ofAxis))),
    element("p", "labels typed", ...listed(more)),
    element(
      "p",
      "region",
      swatch(entries[region.entry]),
      element("span", "name typed", region.name),
    ),
    ...region.doubts.map((doubt) => element("p", "warning", `Here ${DOUBTS[doubt] ?? doubt}.`)),
    ...records.map((record) => describeRecord(about, record, cell)),
    !found && element("p", "warning", "The page holds no numbers for this point."),
  );
}

function describeRecord(about, record, cell) {
  const { slots } = record,
    number = (value) => spell(value, about.digits);
  const others =
    slots.length > MOST_STARTS_NAMED ? ` and ${slots.length - MOST_STARTS_NAMED} more` : "";
  const named = slots.slice(0, MOST_STARTS_NAMED).join(", ") + others;
  const eigenvalue =
    number(record.growth) + (record.frequency > 0 ? ` ± ${number(record.frequency)}i` : "");
  const isMultiplier = about.isMap && record.frequency >= 0;
  const growthName = isMultiplier
    ? "leading multiplier"
    : record.densities !== "density" || about.isMap
      ? "Lyapunov exponent"
      : `leading eigenvalue${record.frequency >= 0 ? "" : "'s real part"}`;
  const facts = [
    !Number.isNaN(record.growth) && `${growthName} ${eigenvalue}`,
    isMultiplier && record.growth < 0 && !record.frequency && "deviations alternate in sign",
    record.period > 0 &&
      `period ${about.isMap ? counted(record.period, "generation") : number(record.period)}`,
    record.peaks > 1 && !about.isMap && `period multiple ${record.peaks}`,
    !Number.isNaN(record.multiplier) &&
      !isMultiplier &&
      `${about.isMap ? "modulus of the" : "Floquet"} multiplier ${number(record.multiplier)}`,
    !Number.isNaN(record.stop) && `at ${about.isMap ? "generation" : "t ="} ${number(record.stop)}`,
    !Number.isNaN(record.fraction) && `basin fraction ${number(record.fraction)}`,
  ];
  const made = element(
    "article",
    "",
    element("h3", "", about.searched ? `${named}: ${record.words}` : record.words),
    !about.searched && about.slots.length > 1 && element("p", "faint typed", `from ${named}`),
    element("p", "facts", facts.filter(Boolean).join("; ")),
  );
  if (!record.densities) return made;
  made.append(densityTable(about, record, cell));
  const draw = about.space?.shape.length > 1 ? drawLandscape : drawProfile;
  if (about.space)
    made.append(
      Object.assign(element("canvas"), {
        paint: (canvas) => draw(canvas, about, record, cell),
      }),
    );
  return made;
}

function densityTable(about, record, cell) {
  const { species, space } = about,
    count = species.length;
  const at = (values) => (index) => values[(cell ?? 0) * count + index];
  let columns = [[record.densities, at(record.centre)]];
  const moves = record.high.some(Number.isFinite);
  if (moves) columns.push(["minimum", at(record.low)], ["maximum", at(record.high)]);
  if (space && cell === null) {
    const over = (pick, values) => (index) =>
      inHabitat(values, index, count).reduce((a, b) => (Number.isNaN(a) ? b : pick(a, b)), NaN);
    columns = [
      ["least anywhere", over(Math.min, moves ? record.low : record.centre)],
      ["most anywhere", over(Math.max, moves ? record.high : record.centre)],
    ];
  }
  const rows = [],
    extinct = [];
  species.forEach((name, index) => {
    const values = columns.map(([, value]) => value(index));
    if (!record.present[index] && values.every((value) => value === 0)) {
      extinct.push(name);
      return;
    }
    const cells = values.map((value) => element("td", "", spell(value, about.digits)));
    const title = element("th", "", dot(about.colours[index]), name);
    rows.push(element("tr", record.present[index] ? "" : "absent", title, ...cells));
  });
  const head = element(
    "tr",
    "",
    element("th"),
    ...columns.map(([title]) => element("th", "", title)),
  );
  return element(
    "div",
    "",
    rows.length && element("table", "", element("thead", "", head), element("tbody", "", ...rows)),
    element("p", "absent typed", extinct.length && `at zero: ${extinct.join(", ")}`),
  );
}

function drawProfile(canvas, about, record, cell) {
  const pen = cleared(canvas),
    { name, cells, patches } = about.space,
    half = (cells[1] - cells[0]) / 2 || 0.5;
  const box = {
    left: 50,
    top: 6,
    width: canvas.clientWidth - 62,
    height: canvas.clientHeight - 46,
  };
  const low = cells[0] - half,
    high = cells.at(-1) + half,
    share = (place) => (place - low) / (high - low);
  if (cell !== null) {
    pen.fillStyle = "#BBBBBB";
    pen.fillRect(box.left + share(cells[cell]) * box.width - 0.5, box.top, 1, box.height);
  }
  drawDensities(
    pen,
    box,
    cells.flatMap((place, i) => marksOf(record, about, i, share(place))),
    1.4,
    "",
  );
  drawBottomAxis(
    pen,
    box,
    roundTicks(low, high, 5)
      .filter((place) => !patches || place in patches)
      .map((place) => [share(place), patches?.[place] ?? spell(place, 6)]),
    name,
  );
}

// The regions of the slice on show. `onPick(entry)` hears which is pointed at, or null.
function showLegend(result, plane, onPick) {
  const points = result.entries.map(() => 0),
    doubts = new Map(),
    { about } = result;
  result.regions.forEach((region, code) => {
    points[region.entry] += plane.counts[code];
    for (const doubt of plane.counts[code] ? region.doubts : [])
      doubts.set(doubt, (doubts.get(doubt) ?? 0) + plane.counts[code]);
  });
  const regions = result.entries.map(
    (entry, number) =>
      points[number] &&
      Object.assign(element("li", "", swatch(entry), element("span", "name", entry.name)), {
        title: counted(points[number], "point"),
        onpointerenter: () => onPick(number),
        onpointerleave: () => onPick(null),
      }),
  );
  const marks = [...doubts].map(([doubt, count]) =>
    element(
      "li",
      "",
      element("span", "swatch hatched"),
      `${DOUBTS[doubt] ?? doubt} (${counted(count, "point")}, hatched or crossed)`,
    ),
  );
  const species = plane.y
    ? []
    : about.species.map((name, i) =>
        element("li", "", element("span", "", dot(about.colours[i]), name)),
      );
  const averaged = about.space && about.shape.length === about.kept.length;
  const dots = averaged
    ? "Dots are means over space and time."
    : "A pale band is the range of an oscillation, and its dot the mean.";
  const note = !plane.y && element("li", "faint", `${dots} A hollow dot is no attractor.`);
  byId("legend").replaceChildren(...[...regions, ...marks, ...species, note].filter(Boolean));
}
