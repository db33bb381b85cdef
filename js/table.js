// A sortable table that makes DOM for the visible rows only. A row may stand for an area.
import { element, setAttributes, setHelp, setText } from "./dom.js";
import { listen } from "./tree.js";
import { formatted } from "./values.js";

/** @typedef {import("./tree.js").Props} Props */

const ROW_HEIGHT = 27;
const MOST_VISIBLE_ROWS = 12;
const SPARE_ROWS = 4;
// A longer entry is cut short, and shows whole under the pointer.
const [MOST_LETTERS, MOST_IN_A_NAME] = [60, 30];
const COLLATOR = new Intl.Collator(undefined, { numeric: true });

/** Roughly, in digits. @param {string} text */
function widthOf(text) {
  const count = (/** @type {RegExp} */ letters) => text.match(letters)?.length ?? 0;
  return Math.ceil(text.length - 0.45 * count(/[fijlrt ,.()-]/g) + 0.4 * count(/[mwA-Z]/g));
}

/** @param {import("./tree.js").Context} context @returns {import("./tree.js").Component} */
export function table(context) {
  const { geography } = context;
  const [head, body] = [element("div", "sae-table-head"), element("div", "sae-table-body")];
  const el = element("div", "sae-table", head, body);
  /** @type {Props} */
  let node = { columns: [] };
  /** @type {number[]} */
  let order = [];
  let sort = { place: -1, sign: 1 };
  let [headings, cursor] = ["", -1];
  setAttributes(el, { role: "table", tabindex: 0 });
  head.role = "row";
  body.role = "rowgroup";

  /** @param {Props} column @param {number} row @returns {any} */
  const cell = (column, row) =>
    column.values?.[row] ?? (column.values ? "" : geography.names[node.areas[row]]);

  function arrange() {
    const length = (node.areas ?? node.columns[0]?.values ?? []).length;
    const column = node.columns[sort.place];
    order = Array.from({ length }, (_, row) => row);
    if (column) {
      order.sort((first, second) => {
        const [a, b] = [cell(column, first), cell(column, second)];
        if (!column.format) return sort.sign * COLLATOR.compare(a, b);
        return Number(Number.isNaN(a)) - Number(Number.isNaN(b)) || sort.sign * (a - b) || 0;
      });
    }
    [...head.children].forEach((heading, place) => {
      const direction = sort.sign > 0 ? "ascending" : "descending";
      setAttributes(heading, { "aria-sort": node.columns[place] === column ? direction : null });
    });
    body.style.height = `${length * ROW_HEIGHT}px`;
    el.style.maxHeight = `${((node.rows ?? MOST_VISIBLE_ROWS) + 1.5) * ROW_HEIGHT}px`;
    setAttributes(el, { "aria-label": node.label, "aria-rowcount": length + 1 });
    drawRows();
  }

  /** Each column is wide enough for its heading and its longest entry. */
  function fitColumns() {
    const widths = node.columns.map((/** @type {Props} */ column) => {
      const { label, width, format } = column;
      let longest = 0;
      for (let row = 0; row < order.length; row++) {
        const value = cell(column, row);
        longest = Math.max(longest, format ? Math.abs(value) || 0 : widthOf(value));
      }
      const most = column.values ? MOST_LETTERS : MOST_IN_A_NAME;
      const letters = format ? formatted(-longest, format).length : Math.min(longest, most);
      const needed = `${Math.max(letters, label.length + 1)}ch + ${format ? 16 : 30}px`;
      return format
        ? `minmax(max(${width ?? 70}px, ${needed}), 1fr)`
        : `minmax(max(${Math.min(width ?? 130, 130)}px, ${needed}), ${(width ?? 130) / 70}fr)`;
    });
    el.style.setProperty("--columns", widths.join(" "));
  }

  function drawHead() {
    sort = { place: -1, sign: 1 };
    head.replaceChildren(
      ...node.columns.map(
        (/** @type {Props} */ { label, help, format }, /** @type {number} */ place) => {
          const button = element("button", "", label);
          button.addEventListener("click", () => {
            sort = { place, sign: sort.place === place ? -sort.sign : 1 };
            arrange();
          });
          setHelp(button, help);
          const heading = element("div", format ? "sae-number" : "", button);
          heading.role = "columnheader";
          return heading;
        },
      ),
    );
    body.replaceChildren();
  }

  function drawRows(scrolled = top) {
    const first = Math.max(Math.floor(scrolled / ROW_HEIGHT) - SPARE_ROWS, 0);
    const shown = order.slice(first, first + (node.rows ?? MOST_VISIBLE_ROWS) + 2 * SPARE_ROWS + 2);
    while (body.children.length > shown.length) body.lastChild?.remove();
    while (body.children.length < shown.length) body.append(emptyRow());
    shown.forEach((row, place) => {
      const line = /** @type {HTMLElement} */ (body.children[place]);
      const area = node.areas?.[row];
      line.style.top = `${(first + place) * ROW_HEIGHT}px`;
      setAttributes(line, {
        "data-row": row,
        "aria-rowindex": first + place + 2,
        "data-hovered": area === geography.marks.hovered || first + place === cursor || null,
        "data-selected": area === geography.marks.selected || node.marked?.includes(row) || null,
      });
      node.columns.forEach((/** @type {Props} */ column, /** @type {number} */ j) => {
        const value = cell(column, row);
        setText(line.children[j], column.format ? formatted(value, column.format) : value);
        setAttributes(line.children[j], {
          title: !column.format && value.length > 24 ? value : null,
        });
      });
    });
  }

  function emptyRow() {
    const cells = node.columns.map((/** @type {Props} */ { format }) =>
      Object.assign(element("div", format ? "sae-number" : ""), { role: "cell" }),
    );
    return Object.assign(element("div", "sae-table-row", ...cells), { role: "row" });
  }

  /** @param {number} place in the sorted order */
  function reveal(place) {
    const [least, most] = [(place + 2) * ROW_HEIGHT - el.clientHeight, place * ROW_HEIGHT];
    if (place >= 0) el.scrollTop = Math.min(Math.max(el.scrollTop, least), most);
  }

  /** @param {number} row */
  function activate(row) {
    if (node.action) context.emit(node.action, row);
    else if (node.areas) geography.choose(node.areas[row]);
  }

  /** @param {Event} event */
  function rowOf({ target }) {
    const line = target instanceof Element ? target.closest("[data-row]") : null;
    return line ? Number(line.getAttribute("data-row")) : -1;
  }

  let top = 0; // Kept here because reading `scrollTop` forces a layout.
  el.addEventListener("scroll", () => drawRows((top = el.scrollTop)));
  body.addEventListener("click", (event) => rowOf(event) >= 0 && activate(rowOf(event)));
  body.addEventListener("pointerover", (event) =>
    geography.mark("hovered", node.areas?.[rowOf(event)] ?? -1),
  );
  body.addEventListener("pointerleave", () => geography.mark("hovered", -1));
  el.addEventListener("blur", () => {
    cursor = -1;
    drawRows();
  });
  el.addEventListener("keydown", (event) => {
    if (event.target !== el) return;
    const step = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10 }[event.key];
    if (step) {
      reveal((cursor = Math.min(Math.max(cursor + step, 0), order.length - 1)));
      geography.mark("hovered", node.areas?.[order[cursor]] ?? -1);
      drawRows();
    } else if (["Enter", " "].includes(event.key) && cursor >= 0) activate(order[cursor]);
    else return;
    event.preventDefault();
  });

  return {
    el,
    update(next) {
      node = next;
      const described = JSON.stringify(
        node.columns.map((/** @type {Props} */ c) => [c.label, c.help, !c.format]),
      );
      if (headings !== (headings = described)) drawHead();
      el.classList.toggle("sae-clickable", Boolean(node.areas || node.action));
      arrange();
      fitColumns();
    },
    destroy: listen(geography.marks, "change", ({ detail }) => {
      if (detail === "selected" && node.areas) {
        reveal(order.findIndex((row) => node.areas[row] === geography.marks.selected));
      }
      drawRows();
    }),
  };
}
