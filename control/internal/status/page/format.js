"use strict";

// Figures as text, and the elements that hold them. A string only ever becomes a text node.

function element(tag, className, ...children) {
  const e = document.createElement(tag);
  if (className) e.className = className;
  e.append(...children);
  return e;
}

const small = (...children) => element("small", "", ...children);
const badge = (tone, text) => element("span", `badge ${tone}`, text);

// meter is a bar of parts, each a tone and its share of the whole.
function meter(...parts) {
  return element("div", "meter", ...parts.map(([tone, share]) => {
    const part = element("span", tone);
    part.style.width = share > 0 ? `max(2px, ${100 * Math.min(share, 1)}%)` : "0";
    return part;
  }));
}

const facts = (...pairs) =>
  element("dl", "facts", ...pairs.map(([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value))));

const rounded = n => n >= 100 ? n.toFixed(0) : String(Number(n.toPrecision(n >= 1 ? 3 : 1)));

function scaled(n, step, units) {
  let i = 0;
  for (; n >= step && i < units.length - 1; i++) n /= step;
  return rounded(n) + units[i];
}

const count = n => n.toLocaleString("en-US");
const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
const bytes = n => scaled(n, 1024, [" B", " KiB", " MiB", " GiB", " TiB", " PiB"]);
const speed = n => `${bytes(n)}/s`;
const rate = n => `${scaled(n, 1000, ["", "k", "M"])}/s`;
const latency = nanoseconds => scaled(nanoseconds / 1000, 1000, [" µs", " ms", " s"]);
const orDash = (format, n) => n ? format(n) : "–";

function duration(milliseconds) {
  const seconds = Math.max(Math.round(milliseconds / 1000), 0);
  for (const [length, unit] of [[86400, "days"], [3600, "h"], [60, "min"]]) {
    if (seconds >= 2 * length) return `${Math.floor(seconds / length)} ${unit}`;
  }
  return `${seconds} s`;
}

const ago = (time, now) => time ? `${duration(now - time)} ago` : "not yet";
