// Axes, and densities drawn against them. A box is {left, top, width, height} in CSS pixels.

const INK = "#222222";

function shortened(pen, words, width) {
  let kept = words.length;
  const cut = () => (kept < words.length ? `${words.slice(0, kept)}…` : words);
  while (kept > 1 && pen.measureText(cut()).width > width) kept = Math.floor(0.9 * kept);
  return cut();
}

function drawBottomAxis(pen, box, ticks, title) {
  const bottom = box.top + box.height;
  Object.assign(pen, { fillStyle: INK, textAlign: "center", textBaseline: "top" });
  let taken = -Infinity;
  for (const [share, label] of ticks) {
    const x = box.left + share * box.width,
      words = shortened(pen, label, 130);
    const half = pen.measureText(words).width / 2;
    pen.fillRect(x - 0.5, bottom, 1, 4);
    if (x - half < taken + 6) continue;
    pen.fillText(words, x, bottom + 7);
    taken = x + half;
  }
  pen.fillText(shortened(pen, title, box.width), box.left + box.width / 2, bottom + 24);
}

function drawLeftAxis(pen, box, ticks, title) {
  Object.assign(pen, { fillStyle: INK, textAlign: "right", textBaseline: "middle" });
  for (const [share, label] of ticks) {
    const y = box.top + (1 - share) * box.height;
    pen.fillRect(box.left - 4, y - 0.5, 4, 1);
    pen.fillText(shortened(pen, label, box.left - (title ? 24 : 7)), box.left - 7, y);
  }
  pen.save();
  pen.translate(8, box.top + box.height / 2);
  pen.rotate(-Math.PI / 2);
  pen.textAlign = "center";
  pen.fillText(shortened(pen, title, box.height), 0, 0);
  pen.restore();
}

function drawFrame(pen, box) {
  Object.assign(pen, { strokeStyle: INK, lineWidth: 1 });
  pen.strokeRect(box.left - 0.5, box.top - 0.5, box.width + 1, box.height + 1);
}

function clipped(pen, box, draw) {
  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.width, box.height);
  pen.clip();
  draw();
  pen.restore();
}

// A mark is {share, colour, centre, low, high, hollow}: a dot, and a pale bar over the range of what moves.
function drawDensities(pen, box, marks, radius, title) {
  let least = 0,
    most = 0;
  for (const { centre, low, high } of marks) {
    for (const value of [centre, low, high].filter(Number.isFinite)) {
      least = Math.min(least, value);
      most = Math.max(most, value);
    }
  }
  const margin = (most - least || 1) / 25,
    floor = least - margin,
    span = most + margin - floor;
  const height = (value) => box.top + (1 - (value - floor) / span) * box.height;
  clipped(pen, box, () => {
    pen.globalAlpha = 0.16;
    for (const { share, colour, low, high } of marks) {
      pen.fillStyle = colour;
      pen.fillRect(
        box.left + share * box.width - radius,
        height(high),
        2 * radius,
        height(low) - height(high),
      );
    }
    pen.globalAlpha = 1;
    for (const { share, colour, centre, hollow } of marks) {
      pen.fillStyle = pen.strokeStyle = colour;
      pen.beginPath();
      pen.arc(box.left + share * box.width, height(centre), radius, 0, 2 * Math.PI);
      if (hollow) pen.stroke();
      else pen.fill();
    }
  });
  const ticks = roundTicks(floor, floor + span, Math.max(4, box.height / 50));
  drawLeftAxis(
    pen,
    box,
    ticks.map((value) => [(value - floor) / span, spell(value, 6)]),
    title,
  );
  drawFrame(pen, box);
}

// The marks of one record, in one cell of space.
function marksOf(record, about, cell, share) {
  return about.colours.map((colour, species) => {
    const entry = cell * about.species.length + species;
    const [centre, low, high] = [record.centre, record.low, record.high].map(
      (values) => values[entry],
    );
    return { share, colour, centre, low, high, hollow: !record.attracts };
  });
}

// The extremes of a mean over space are not stored, so a profile's has no range.
function meanOverSpace(record, species) {
  const centre = Array.from({ length: species }, (_, index) => {
    const values = inHabitat(record.centre, index, species);
    return values.reduce((sum, value) => sum + value, 0) / values.length;
  });
  return record.centre.length === species ? record : { ...record, centre, low: [], high: [] };
}

// One species' values in the cells that have any.
const inHabitat = (values, index, species) =>
  values.filter((value, entry) => entry % species === index && !Number.isNaN(value));

// The number of a point's cell, or null if space is not on the map.
function cellAtPoint(about, point) {
  const place = point.slice(about.kept.length);
  return place.length ? place.reduce((sum, at, dim) => sum * about.space.shape[dim] + at, 0) : null;
}

// A small map for each species, in its colour, from white at zero or at its least value.
function drawLandscape(canvas, about, record, cell) {
  const pen = cleared(canvas),
    { shape, eastFirst } = about.space,
    count = about.species.length;
  const [across, up] = eastFirst ? shape : [...shape].reverse(),
    columns = Math.min(count, Math.ceil(Math.sqrt((2 * count * up) / across))),
    room = [canvas.clientWidth / columns, canvas.clientHeight / Math.ceil(count / columns)];
  const side = Math.min((room[0] - 6) / across, (room[1] - 6) / up);
  about.colours.forEach((colour, index) => {
    const values = inHabitat(record.centre, index, count),
      least = values.reduce((a, b) => Math.min(a, b), 0),
      range = values.reduce((a, b) => Math.max(a, b), least) - least || 1;
    const box = {
      left: 1 + (index % columns) * room[0],
      top: 1 + Math.floor(index / columns) * room[1],
      width: across * side,
      height: up * side,
    };
    const cornerOf = (at) => {
      const place = [Math.floor(at / shape[1]), at % shape[1]],
        [i, j] = eastFirst ? place : place.reverse();
      return [box.left + i * side, box.top + (up - 1 - j) * side];
    };
    for (const at of about.space.cells) {
      const value = record.centre[at * count + index],
        [left, top] = cornerOf(at).map(Math.floor);
      const parts = paled(colour, (value - least) / range);
      pen.fillStyle = Number.isNaN(value) ? "#CFCFCF" : `rgb(${parts})`;
      pen.fillRect(left, top, Math.ceil(side), Math.ceil(side));
    }
    drawFrame(pen, box);
    if (cell !== null) pen.strokeRect(...cornerOf(cell).map((at) => at + side / 2 - 2), 4, 4);
  });
}

// The red, green and blue of a colour that is mixed with white.
const paled = (colour, strength) =>
  [1, 3, 5].map((at) => Math.round(255 - strength * (255 - parseInt(colour.slice(at, at + 2), 16))));
