
// A plot draws some fields of the history against time, with their latest values, or those under the pointer, above it.

const margin = { left: 58, right: 2, top: 7, bottom: 18 };
const shortestSpan = 30_000; // Milliseconds.

function shape(tag, attributes, ...children) {
  const e = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) e.setAttribute(name, value);
  e.append(...children);
  return e;
}

// ceiling is a round number at or above n, whose half is round too.
function ceiling(n, base) {
  const unit = base ** Math.floor(Math.log(n) / Math.log(base));
  const decade = 10 ** Math.floor(Math.log10(n / unit));
  return Math.min([1, 2, 3, 4, 6, 8, 10].find(m => m * decade * unit >= n) * decade, base) * unit;
}

class Plot {
  // Each series has a field of a point, a label and a tone. floor is the least top of the scale.
  constructor(id, { format, base = 1000, floor, series }) {
    Object.assign(this, { format, base, floor, series, points: [], pointer: null });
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
    const top = ceiling(Math.max(this.floor, ...this.series.flatMap(s => points.map(p => p[s.field] ?? 0))), this.base);
    const right = width - margin.right, bottom = height - margin.bottom;
    const x = time => right - (end - time) / span * (right - margin.left);
    const y = value => bottom - value / top * (bottom - margin.top);

    const shapes = [0, top / 2, top].flatMap(value => [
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
