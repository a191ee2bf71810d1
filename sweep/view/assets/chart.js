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
  const cells = record.centre.length / species,
    centre = Array(species).fill(0);
  record.centre.forEach((value, entry) => (centre[entry % species] += value / cells));
  return cells === 1 ? record : { ...record, centre, low: [], high: [] };
}
