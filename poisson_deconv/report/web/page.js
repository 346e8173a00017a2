// What the scripts of every page use.

const byId = (id) => document.getElementById(id);

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** One of the colours that the style sheet names. */
function colourOf(name) {
  return getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

function short(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}
