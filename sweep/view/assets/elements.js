// Every label reaches the page as a text node, never as markup.

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter(Boolean));
  return made;
}

// Items that each stay on one line if they can.
function listed(items, between = ",") {
  return items.flatMap((item, i) =>
    i + 1 < items.length
      ? [element("span", "item", item + between), " "]
      : [element("span", "item", item)],
  );
}

function swatch({ letter, colour, ink }) {
  const made = element("span", "swatch", letter || "\u00a0");
  Object.assign(made.style, { background: colour, color: ink ?? "" });
  return made;
}

function dot(colour) {
  const made = element("span", "dot");
  made.style.background = colour;
  return made;
}

function spell(value, digits) {
  if (value === null || Number.isNaN(value)) return "–";
  const rounded = Number(value.toPrecision(digits)),
    size = Math.abs(rounded);
  const plain = size === 0 || (size >= 1e-4 && size < 10 ** Math.max(digits, 6));
  return plain ? String(rounded) : rounded.toExponential().replace("e+", "e");
}

const valueOf = (axis, at) => (axis.words ? axis.words[at] : spell(axis.values[at], axis.digits));

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// A sharp, empty canvas, to be drawn on in CSS pixels.
function cleared(canvas) {
  const ratio = window.devicePixelRatio || 1;
  canvas.width = Math.round(canvas.clientWidth * ratio);
  canvas.height = Math.round(canvas.clientHeight * ratio);
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  pen.font = "12px system-ui, sans-serif";
  return pen;
}
