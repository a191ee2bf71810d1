// Where the points of a coordinate lie along one side of the map, and which part is in view.

function roundTicks(low, high, most) {
  const rough = (high - low) / most,
    decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((times) => times * decade >= rough),
    ticks = [];
  for (let i = Math.ceil(low / step); i * step <= high && ticks.length <= most; i++)
    ticks.push(i * step);
  return ticks;
}

class Scale {
  // As `cells`, the points tile the side, so those that share or lack a value are only put in order.
  constructor(axis, cells) {
    const { values, words } = axis;
    this.axis = axis;
    this.order = (values ?? words).map((_, i) => i);
    if (values)
      this.order.sort((a, b) => (values[a] ?? Infinity) - (values[b] ?? Infinity) || a - b);
    const sorted = values && this.order.map((i) => values[i]);
    const tied = sorted?.some((value, i) => value === null || value === sorted[i - 1]);
    this.ranked = !values || (cells && tied);
    this.log = axis.log && !this.ranked;
    this.ranks = new Int32Array(this.order.length);
    this.order.forEach((at, rank) => (this.ranks[at] = rank));
    if (this.log) {
      // Zero has no logarithm, and sits a little below the least value.
      const positive = sorted.filter((value) => value > 0).map(Math.log10);
      this.zero =
        sorted[0] === 0
          ? positive[0] - Math.max(positive[1] - positive[0], (positive.at(-1) - positive[0]) / 20)
          : null;
      this.least = positive[0];
    }
    this.places = Float64Array.from(this.ranks, (rank, at) =>
      this.ranked ? rank : this.place(values[at]),
    );
    const centres = this.order.map((at) => this.places[at]).filter(Number.isFinite);
    const first = centres[0] ?? 0,
      last = centres.at(-1) ?? 0,
      lone = (Math.abs(first) || 1) / 2;
    const margin = (gap) => (first === last ? lone : cells ? gap / 2 : (last - first) / 25);
    this.whole = [first - margin(centres[1] - first), last + margin(last - centres.at(-2))];
    this.edges = [
      this.whole[0],
      ...centres.slice(1).map((at, i) => (at + centres[i]) / 2),
      this.whole[1],
    ];
    this.narrowest = centres.reduce(
      (least, at, i) => Math.min(least, at - centres[i - 1] || Infinity),
      Infinity,
    );
    this.reset();
  }

  place(value) {
    if (value === null) return NaN;
    return !this.log ? value : value > 0 ? Math.log10(value) : this.zero;
  }

  reset() {
    [this.low, this.high] = this.whole;
  }

  // A share is 0 at one end of the view and 1 at the other.
  share(place) {
    return (place - this.low) / (this.high - this.low);
  }

  // The position along the dimension of the cell that covers a share of the view.
  cellAt(share) {
    const rank = lastNotAbove(this.edges, this.low + share * (this.high - this.low));
    return this.order[Math.max(0, Math.min(rank, this.order.length - 1))];
  }

  step(at, by) {
    return this.order[this.ranks[at] + by] ?? at;
  }

  zoom(factor, share) {
    const before = this.high - this.low,
      whole = this.whole[1] - this.whole[0];
    const finest = Math.max(3 * this.narrowest, 1e-12 * Math.max(...this.whole.map(Math.abs)));
    const width = Math.min(whole, Math.max(before / factor, finest));
    this.show(this.low + share * (before - width), width);
  }

  pan(share) {
    this.show(this.low + share * (this.high - this.low), this.high - this.low);
  }

  reveal(at) {
    const share = this.share(this.places[at]);
    if (share < 0 || share > 1) this.pan(share - 0.5);
  }

  show(low, width) {
    this.low = Math.max(this.whole[0], Math.min(low, this.whole[1] - width));
    this.high = this.low + width;
  }

  // Pairs of a share and its label.
  ticks(most) {
    const tick = (value) => [this.share(this.place(value)), spell(value, 14)];
    let ticks;
    if (this.ranked || this.order.length === 1) {
      const inView = this.order.filter(
        (at) => this.places[at] >= this.low && this.places[at] <= this.high,
      );
      const every = Math.ceil(inView.length / most);
      ticks = inView
        .filter((_, i) => i % every === 0)
        .map((at) => [this.share(this.places[at]), valueOf(this.axis, at)]);
    } else if (!this.log) {
      ticks = roundTicks(this.low, this.high, most).map(tick);
    } else {
      const low = this.zero === null ? this.low : Math.max(this.low, this.least - 1e-9),
        span = this.high - low;
      const every = Math.ceil(span / most),
        values = [];
      for (
        let decade = every * Math.floor(low / every);
        span > 1 && decade <= this.high;
        decade += every
      ) {
        values.push(
          ...(3 * span < most ? [1, 2, 5] : [1]).map((times) => Number(`${times}e${decade}`)),
        );
      }
      if (span > 0 && span <= 1) values.push(...roundTicks(10 ** low, 10 ** this.high, most / 1.5));
      ticks = [
        ...(this.zero === null ? [] : [0]),
        ...values.filter((value) => Math.log10(value) >= low),
      ].map(tick);
    }
    return ticks.filter(([share]) => share >= 0 && share <= 1);
  }

  describe() {
    const ends = [0, 1].map((share) => valueOf(this.axis, this.cellAt(share)));
    const note = this.log
      ? " (log scale)"
      : this.ranked && this.axis.values
        ? " (in order, not to scale)"
        : "";
    return `${this.axis.name} from ${ends[0]} to ${ends[1]}${note}`;
  }
}
