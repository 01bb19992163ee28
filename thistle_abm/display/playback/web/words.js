// Numbers in words, and text in elements. Names only ever enter the page as text nodes.
"use strict";

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

const exact = (count) => count.toLocaleString("en-US");

// As one would say it: 0.0123, 12.3, 12,300, 12.3 million.
function rough(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits));
  if (rounded >= 1e15 || (rounded > 0 && rounded < 1e-4)) return rounded.toExponential();
  for (const [size, word] of [[1e12, "trillion"], [1e9, "billion"], [1e6, "million"]]) {
    if (rounded >= size) return `${Number((rounded / size).toPrecision(digits))} ${word}`;
  }
  return rounded.toLocaleString("en-US", { maximumSignificantDigits: digits });
}

// Short enough for an axis: 10k, 2M.
function brief(value) {
  if (value >= 1e15 || (value > 0 && value < 1e-4)) return value.toExponential(0);
  const compact = value.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 3 });
  return compact.replace("K", "k");
}

const length = (metres) => (metres >= 1000 ? `${rough(metres / 1000)} km` : `${rough(metres)} m`);
const percent = (share) => `${rough(100 * share, share < 0.995 ? 2 : 3)}%`;
const counted = (number, noun) => `${exact(number)} ${noun}${number === 1 ? "" : "s"}`;
