// Reads what packing.py and tiles.py wrote.

const packed = (name) => document.getElementById(`packed-${name}`).textContent;

async function inflate(text) {
  const binary = atob(text),
    bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpackJson(text) {
  return JSON.parse(new TextDecoder().decode(await inflate(text)));
}

async function unpackIntegers(text) {
  const bytes = await inflate(text),
    n = bytes.length / 4,
    values = new Int32Array(n);
  for (let i = 0, sum = 0; i < n; i++) {
    const step =
      bytes[i] | (bytes[n + i] << 8) | (bytes[2 * n + i] << 16) | (bytes[3 * n + i] << 24);
    values[i] = sum += (step >>> 1) ^ -(step & 1);
  }
  return values;
}

function unround(code, digits) {
  const size = Math.abs(code),
    least = 10 ** (digits - 1),
    perDecade = 9 * least;
  if (size < perDecade) return Math.sign(code) * [0, NaN, Infinity][size];
  const decade = Math.floor(size / perDecade) - 325;
  return Math.sign(code) * Number(`${(size % perDecade) + least}e${decade - digits + 1}`);
}

// The position in `sorted` of the last value that is not above `value`, or -1.
function lastNotAbove(sorted, value) {
  let low = -1,
    high = sorted.length;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= value) low = middle;
    else high = middle;
  }
  return low;
}

// The densities and verdicts. A point is a list of positions, one along each dimension of the map.
class Numbers {
  static TILES_AT_HAND = 48;

  constructor(about) {
    this.about = about;
    this.texts = packed("tiles").split(",");
    this.tiles = new Map();
    this.kept = about.kept.map((steps) => {
      let sum = 0;
      return steps.map((step) => (sum += step));
    });
  }

  // The closest point that has numbers. Space, the last dimension, is never thinned.
  nearest(point) {
    return point.map((at, dim) => {
      const kept = this.kept[dim];
      if (!kept) return at;
      const place = lastNotAbove(kept, at),
        next = kept[place + 1];
      return next - at < at - kept[place] ? next : kept[place];
    });
  }

  has(point) {
    return this.nearest(point).every((at, dim) => at === point[dim]);
  }

  // The labels and records of exactly this point, or null.
  async at(point) {
    if (!this.has(point)) return null;
    const place = this.kept.map((kept, dim) => lastNotAbove(kept, point[dim]));
    const block = this.about.blocks.find(({ corner, shape }) =>
      place.every((at, dim) => at >= corner[dim] && at < corner[dim] + shape[dim]),
    );
    const flat = place.reduce((sum, at, dim) => sum * block.shape[dim] + at - block.corner[dim], 0);
    const tile = await this.tile(block.first + Math.floor(flat / block.step));
    const within = flat % block.step,
      records = new Map();
    tile.slots.forEach((slot, row) => {
      const link = tile.links[row * tile.points + within];
      if (!link) return;
      if (!records.has(link)) {
        records.set(link, this.record(tile, tile.numbers[(link - 1) * tile.points + within]));
      }
      records.get(link).slots.push(this.about.slots[slot]);
    });
    const labels = tile.labels.map(([name, words]) => [name, words[within]]);
    return { labels, records: [...records.values()] };
  }

  record(tile, number) {
    const { facts, species, space, verdicts, digits } = this.about;
    let column = 0;
    const take = (length) =>
      Array.from({ length }, () => tile.columns[column++ * tile.count + number]);
    const record = { slots: [] };
    take(facts.length).forEach((code, i) => {
      record[facts[i]] = ["verdict", "peaks"].includes(facts[i]) ? code : unround(code, digits);
    });
    record.present = take(species.length);
    for (const name of ["centre", "low", "high"]) {
      record[name] = take(species.length * (space?.cells.length ?? 1)).map((code) =>
        unround(code, digits),
      );
    }
    return Object.assign(record, verdicts[record.verdict]);
  }

  tile(number) {
    if (!this.tiles.has(number)) {
      if (this.tiles.size >= Numbers.TILES_AT_HAND)
        this.tiles.delete(this.tiles.keys().next().value);
      this.tiles.set(number, Numbers.unpackTile(...this.texts[number].split(" ")));
    }
    return this.tiles.get(number);
  }

  static async unpackTile(header, links, columns) {
    const tile = await unpackJson(header);
    tile.links = await unpackIntegers(links);
    tile.columns = await unpackIntegers(columns);
    tile.count = 0;
    tile.numbers = tile.links.map((link, i) =>
      link === Math.floor(i / tile.points) + 1 ? tile.count++ : -1,
    );
    return tile;
  }
}
