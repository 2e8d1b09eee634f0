
// A plot draws some fields of the history against time, with their latest values, or those under the pointer, above it.

const margin = { left: 58, right: 2, top: 7, bottom: 18 };
const shortestSpan = 30_000; // Milliseconds.

function shape(tag, attributes, ...children) {
  const e = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) e.setAttribute(name, value);
  e.append(...children);
  return e;
}

// A scale takes the values to be drawn. It gives the marks of the axis, and each value's height from 0 to 1.

// linear goes up to a round number of units, which grow by base, and at least to floor.
const linear = (base, floor) => values => {
  const highest = Math.max(floor, ...values);
  const unit = base ** Math.floor(Math.log(highest) / Math.log(base)), decade = 10 ** Math.floor(Math.log10(highest / unit));
  const top = Math.min(([1, 2, 3, 4, 6, 8].find(m => m * decade * unit >= highest) ?? 10) * decade, base) * unit;
  return { marks: [0, top / 2, top], height: value => value / top };
};

// logarithmic keeps a median readable beneath its tail. It covers at least the decade below usual.
const logarithmic = usual => values => {
  const low = Math.floor(Math.log10(Math.min(usual / 10, ...values))), high = Math.ceil(Math.log10(Math.max(usual, ...values)));
  return {
    marks: Array.from({ length: high - low + 1 }, (_, i) => 10 ** (low + i)),
    height: value => Math.max((Math.log10(value) - low) / (high - low), 0),
  };
};

class Plot {
  // Each series has a field of a point, a label and a tone.
  constructor(id, { format, scale, series }) {
    Object.assign(this, { format, scale, series, points: [], pointer: null });
    this.legend = element("div", "legend");
    this.canvas = shape("svg", { class: "plot", role: "img", "aria-label": `${id} over time` });
    document.getElementById(id).append(this.legend, this.canvas);
    this.canvas.addEventListener("pointermove", event => this.point(event.clientX - this.canvas.getBoundingClientRect().left));
    this.canvas.addEventListener("pointerleave", () => this.point(null));
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  show(points) {
    this.points = points;
    this.draw();
  }

  point(x) {
    this.pointer = x;
    this.draw();
  }

  draw() {
    const { width, height } = this.canvas.getBoundingClientRect();
    const points = this.points, end = points.at(-1)?.at ?? 0, span = Math.max(end - (points[0]?.at ?? 0), shortestSpan);
    const scale = this.scale(this.series.flatMap(s => points.flatMap(p => p[s.field] ?? [])));
    const right = width - margin.right, bottom = height - margin.bottom;
    const x = time => right - (end - time) / span * (right - margin.left);
    const y = value => bottom - scale.height(value) * (bottom - margin.top);

    const shapes = scale.marks.flatMap(value => [
      shape("line", { x1: margin.left, x2: right, y1: y(value), y2: y(value) }),
      shape("text", { x: margin.left - 6, y: y(value) + 4, "text-anchor": "end" }, value ? this.format(value) : "0"),
    ]);
    shapes.push(
      shape("text", { x: margin.left, y: height - 3 }, `${duration(span)} ago`),
      shape("text", { x: right, y: height - 3, "text-anchor": "end" }, "now"),
      ...this.series.flatMap(s => this.curves(s, x, y)).reverse());

    let chosen = points.at(-1);
    if (this.pointer !== null && chosen) {
      chosen = points.find(p => x(p.at) >= this.pointer) ?? chosen;
      shapes.push(shape("line", { class: "cursor", x1: x(chosen.at), x2: x(chosen.at), y1: margin.top, y2: bottom }));
    }
    this.canvas.replaceChildren(...shapes);
    this.legend.replaceChildren(...this.series.map(s =>
      element("span", s.tone, small(s.label), " ", element("b", "", orDash(this.format, chosen?.[s.field])))));
  }

  // curves leaves a gap where a point has no value.
  curves({ field, tone }, x, y) {
    const stretches = [[]];
    for (const p of this.points) {
      if (p[field] === undefined) stretches.push([]);
      else stretches.at(-1).push([x(p.at).toFixed(1), y(p[field]).toFixed(1)]);
    }
    const drawn = stretches.filter(s => s.length);
    return [
      shape("path", { class: `curve ${tone}`, d: drawn.map(s => `M${s[0]}L${s.join("L")}`).join("") }),
      shape("path", { class: `area ${tone}`, d: drawn.map(s => `M${s[0][0]},${y(0)}L${s.join("L")}V${y(0)}Z`).join("") }),
    ];
  }
}
