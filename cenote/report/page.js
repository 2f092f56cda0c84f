// The table that sorts and filters, and the values that show on pointing at a figure.
// A user's text enters the page only as text nodes.
"use strict";
const ROWS_SHOWN = 25;
const REACH = 14; // pixels from a point, within which it is shown
const MOST_LINES = 30; // of a tooltip
const { columns, tooltips, scale } = JSON.parse(document.getElementById("data").textContent);

function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// A column with labels holds their indices. They are sorted, so the indices sort as they do.
function cellText(column, row) {
  const value = column.values[row];
  if (value === null) return "";
  if (column.labels) return column.labels[value];
  const rounded = Number.isInteger(value) && Math.abs(value) < 1e15 ? value : +value.toPrecision(7);
  const isTiny = rounded !== 0 && Math.abs(rounded) < 1e-4;
  return isTiny ? rounded.toExponential() : String(rounded);
}

// The test of a row for what was typed, or null if that cannot be read.
function filterOf(column, typed) {
  const { values, labels } = column;
  if (labels) {
    const [, sign, wanted] = typed.toLowerCase().match(/^(!=|=|)\s*(.*)$/);
    const matches = labels.map((each) => each.toLowerCase())
      .map((each) => (sign ? (each === wanted) === (sign === "=") : each.includes(wanted)));
    return (row) => (values[row] === null ? sign === "!=" : matches[values[row]]);
  }
  const numberIn = (text) => (text.trim() ? Number(text) : NaN);
  const ends = typed.split(":").map(numberIn);
  if (ends.length === 2 && !ends.some(Number.isNaN)) {
    return (row) => values[row] !== null && ends[0] <= values[row] && values[row] <= ends[1];
  }
  const [, sign, text] = typed.match(/^(<=|>=|!=|<|>|=|)(.*)$/);
  const limit = numberIn(text);
  const isEqual = (value) => value === limit || +value.toPrecision(7) === limit;
  const holds = {
    "<": (value) => value < limit,
    "<=": (value) => value <= limit,
    ">": (value) => value > limit,
    ">=": (value) => value >= limit,
    "!=": (value) => !isEqual(value),
  }[sign] ?? isEqual;
  return Number.isNaN(limit) ? null : (row) => values[row] !== null && holds(values[row]);
}

// A page that follows its job loads itself anew, and is to look as it was left.
function remembered(key, state) {
  try {
    if (state) sessionStorage.setItem(key, JSON.stringify(state));
    return JSON.parse(sessionStorage.getItem(key));
  } catch {
    return null;
  }
}

function buildTable(place) {
  const count = columns[0].values.length;
  const key = JSON.stringify([location.pathname, ...columns.map((each) => each.name)]);
  const state = remembered(key) ?? { by: 0, way: 1, first: 0, typed: columns.map(() => "") };
  let sorted = [], rows = [];

  const heads = columns.map((column, index) => {
    const button = element("button", {}, column.name);
    button.onclick = () => {
      Object.assign(state, { way: state.by === index ? -state.way : 1, by: index, first: 0 });
      sort();
    };
    return element("th", {}, button);
  });
  const inputs = columns.map((column, index) => {
    const input = element("input", { size: 1, "aria-label": `filter ${column.name}` });
    input.value = state.typed[index];
    input.oninput = () => {
      state.typed[index] = input.value;
      state.first = 0;
      filter();
    };
    return input;
  });
  const turns = [["Previous", -1], ["Next", 1]].map(([name, way]) => {
    const button = element("button", {}, name);
    button.onclick = () => {
      state.first += way * ROWS_SHOWN;
      show();
    };
    return button;
  });
  const body = element("tbody", {}), status = element("span", { role: "status" });
  const filters = element("tr", {}, ...inputs.map((each) => element("td", {}, each)));
  const head = element("thead", {}, element("tr", {}, ...heads), filters);
  place.replaceChildren(
    element("p", {}, turns[0], " ", turns[1], " ", status),
    element("div", {}, element("table", {}, head, body)),
  );

  function sort() {
    const { values } = columns[state.by];
    // Empty cells come last either way.
    sorted = Array.from(values.keys()).sort(
      (a, b) => (values[a] === null) - (values[b] === null) || state.way * (values[a] - values[b]),
    );
    heads.forEach((each) => each.removeAttribute("aria-sort"));
    heads[state.by].setAttribute("aria-sort", state.way > 0 ? "ascending" : "descending");
    filter();
  }

  function filter() {
    const tests = state.typed.flatMap((typed, index) => {
      const test = typed.trim() ? filterOf(columns[index], typed.trim()) : undefined;
      inputs[index].setAttribute("aria-invalid", test === null);
      return test ? [test] : [];
    });
    rows = sorted.filter((row) => tests.every((test) => test(row)));
    show();
  }

  function show() {
    const shown = rows.slice(state.first, state.first + ROWS_SHOWN);
    const cell = (text) => element("td", text.length > 40 ? { title: text } : {}, text);
    body.replaceChildren(
      ...shown.map((row) => element("tr", {}, ...columns.map((each) => cell(cellText(each, row))))),
    );
    const [from, to, kept, all] = [state.first + 1, state.first + shown.length, rows.length, count]
      .map((each) => each.toLocaleString("en"));
    const others = rows.length < count ? `, filtered from ${all}` : "";
    status.textContent = (rows.length ? `${from} to ${to} of ${kept}` : "none") + others;
    turns[0].disabled = state.first === 0;
    turns[1].disabled = state.first + ROWS_SHOWN >= rows.length;
    remembered(key, state);
  }

  sort();
}

// A tip is a text, or a row of the table.
function tipText(tip) {
  if (typeof tip === "string") return tip;
  const lines = columns.filter((each) => each.values[tip] !== null)
    .map((each) => `${each.name} = ${cellText(each, tip)}`.slice(0, 80));
  const more = lines.length > MOST_LINES ? [`and ${lines.length - MOST_LINES} more`] : [];
  return [...lines.slice(0, MOST_LINES), ...more].join("\n");
}

function addTooltips(figure, { left, top, tips }) {
  const tooltip = element("span", { role: "tooltip" });
  const ring = element("span", { class: "ring" }, tooltip);
  let current = -1;

  function select(index) {
    current = index;
    if (index < 0) return ring.remove();
    const x = left[index] / scale, y = top[index] / scale;
    tooltip.textContent = tipText(tips[index]);
    ring.style.cssText = `left: ${100 * x}%; top: ${100 * y}%`;
    // It opens towards the middle of the figure.
    tooltip.style.cssText = `${x > 0.5 ? "right" : "left"}: 100%; ${y > 0.5 ? "bottom" : "top"}: 100%`;
    figure.append(ring);
  }

  figure.onpointermove = figure.onpointerdown = (event) => {
    const box = figure.getBoundingClientRect();
    let nearest = -1, least = REACH;
    for (let index = 0; index < tips.length; index++) {
      const distance = Math.hypot(
        box.left + (left[index] / scale) * box.width - event.clientX,
        box.top + (top[index] / scale) * box.height - event.clientY,
      );
      if (distance < least) [nearest, least] = [index, distance];
    }
    select(nearest);
  };
  figure.onmouseleave = figure.onblur = () => select(-1);
  figure.onkeydown = (event) => {
    const way = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (way) select(Math.min(Math.max(current + way, 0), tips.length - 1));
  };
  figure.tabIndex = 0;
}

if (columns.length) buildTable(document.getElementById("explorer"));
document.querySelectorAll("figure").forEach((figure, index) => {
  if (tooltips[index].tips.length) addTooltips(figure, tooltips[index]);
});
