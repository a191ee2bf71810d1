// The slice of the result that is on show: cells, a strip with no y, or dots for two columns of a table.

class Plane {
  constructor(result, xAxis, yAxis) {
    this.result = result;
    this.isDots = xAxis.dim === yAxis?.dim;
    this.x = new Scale(xAxis, !this.isDots);
    this.y = yAxis && new Scale(yAxis, !this.isDots);
    this.scales = [this.x, this.y].filter(Boolean);
    this.dims = [...new Set(this.scales.map((scale) => scale.axis.dim))];
  }

  // Take the slice through `point`, and count its regions.
  cut(point) {
    const { codes, strides, regions } = this.result,
      { shape } = this.result.about;
    this.through = point;
    this.offset = point.reduce(
      (sum, at, dim) => sum + (this.dims.includes(dim) ? 0 : at * strides[dim]),
      0,
    );
    [this.xStride, this.yStride = 0] = this.dims.map((dim) => strides[dim]);
    const [across, up = 1] = this.dims.map((dim) => shape[dim]);
    const doubtful = regions.map((region) => region.doubts.length > 0);
    this.counts = new Float64Array(regions.length);
    this.doubtful = [];
    for (let i = 0; i < across; i++) {
      for (let j = 0; j < up; j++) {
        const code = codes[this.offset + i * this.xStride + j * this.yStride];
        this.counts[code]++;
        if (doubtful[code] && this.doubtful.length <= Plane.MOST_MARKS) this.doubtful.push([i, j]);
      }
    }
    if (this.doubtful.length > Plane.MOST_MARKS) this.doubtful = [];
  }

  static MOST_MARKS = 20000;

  code(i, j = 0) {
    return this.result.codes[this.offset + i * this.xStride + j * this.yStride];
  }

  point(i, j) {
    const point = [...this.through];
    this.dims.forEach((dim, side) => (point[dim] = [i, j][side]));
    return point;
  }

  // Where a point lies, as shares of the view.
  shares(point) {
    const [across, up = 0.5] = this.scales.map((scale) =>
      scale.share(scale.places[point[scale.axis.dim]]),
    );
    return [across, up];
  }

  // The other sites that lie exactly under the dot of `point`.
  hiddenBy(point) {
    const at = point[this.dims[0]],
      { x, y } = this;
    const same = (i) => i !== at && x.places[i] === x.places[at] && y.places[i] === y.places[at];
    return this.isDots ? x.order.filter(same).length : 0;
  }

  describe() {
    const lacking = (i) => this.scales.some((scale) => Number.isNaN(scale.places[i]));
    if (!this.isDots) return this.scales.map((scale) => scale.describe()).join("; ");
    const count = this.x.order.filter(lacking).length;
    return count ? `Not drawn for lack of a value: ${counted(count, "point")}.` : "";
  }
}
