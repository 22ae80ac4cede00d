// The table of events. Only one page of it is ever in the document, and every text goes in as text.
const PAGE_ROWS = 20;

function unpacked({ dtype, bdata }) {
  const text = atob(bdata);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new { f4: Float32Array, f8: Float64Array, i4: Int32Array }[dtype](bytes.buffer);
}

function appended(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

class EventTable {
  // `inView()` gives the rows within the map's view, and `onChoice(row)` is told of a click.
  constructor(element, inView, onChoice) {
    const { columns, views, order, command } = JSON.parse(element.querySelector("script").textContent);
    Object.assign(this, { element, columns, command, inView, onChoice, order, descending: true, start: 0 });
    this.views = views.map((view) => unpacked(view.rows));
    [this.menu, this.search, this.limited] = element.querySelectorAll("select, input");
    views.forEach((view, at) =>
      appended(this.menu, "option", { textContent: `${view.title} (${this.views[at].length.toLocaleString("en")})` }),
    );
    const head = appended(element.querySelector("thead"), "tr");
    columns.forEach((column, at) => {
      if (column.kind !== "text") column.values = unpacked(column.values);
      column.header = appended(head, "th", { className: column.kind });
      appended(column.header, "button", { textContent: column.title, onclick: () => this.sortBy(at) });
    });
    this.menu.onchange = this.search.oninput = this.limited.onchange = () => this.update();
    [this.previous, this.next] = element.querySelectorAll(".controls button");
    this.previous.onclick = () => this.show(this.start - PAGE_ROWS);
    this.next.onclick = () => this.show(this.start + PAGE_ROWS);
    this.update();
  }

  text({ kind, values, decimals }, row) {
    const value = values[row];
    if (kind === "text") return value;
    if (Number.isNaN(value)) return "";
    return kind === "time" ? new Date(value).toISOString().slice(0, 19).replace("T", " ") : value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "");
  }

  name(row) {
    return this.columns[0].values[row];
  }

  sortBy(at) {
    this.descending = this.order === at ? !this.descending : this.columns[at].kind === "number";
    this.order = at;
    this.update();
  }

  // A search looks through all events, whichever are being listed.
  matching(words) {
    const searched = this.columns.filter((column) => column.kind !== "number");
    this.lines ??= this.columns[0].values.map((_, row) =>
      searched.map((column) => this.text(column, row)).join(" ").toLowerCase(),
    );
    return [...this.lines.keys()].filter((row) => words.every((word) => this.lines[row].includes(word)));
  }

  update() {
    const words = this.search.value.toLowerCase().split(/\s+/).filter(Boolean);
    this.menu.disabled = words.length > 0;
    this.rows = words.length ? this.matching(words) : [...this.views[this.menu.selectedIndex]];
    if (this.limited.checked) {
      const visible = new Set(this.inView());
      this.rows = this.rows.filter((row) => visible.has(row));
    }
    if (this.order !== null) {
      const { kind, values } = this.columns[this.order];
      const compare = kind === "text" ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
      const blank = (row) => values[row] === "" || Number.isNaN(values[row]);
      const sign = this.descending ? -1 : 1;
      const known = this.rows.filter((row) => !blank(row)).sort((a, b) => sign * compare(values[a], values[b]));
      this.rows = known.concat(this.rows.filter(blank));
    }
    const direction = this.descending ? "descending" : "ascending";
    this.columns.forEach((column, at) => column.header.setAttribute("aria-sort", at === this.order ? direction : "none"));
    this.show(0);
  }

  show(start) {
    const [body, shown] = [this.element.querySelector("tbody"), this.rows.slice(start, start + PAGE_ROWS)];
    body.replaceChildren();
    for (const row of shown) {
      const line = appended(body, "tr", { className: row === this.chosen ? "selected" : "", tabIndex: 0 });
      line.onclick = () => this.choose(row);
      line.onkeydown = (event) => event.key === "Enter" && this.choose(row);
      for (const column of this.columns) {
        const text = this.text(column, row);
        appended(line, "td", { className: column.kind, textContent: text, title: column.kind === "text" ? text : "" });
      }
    }
    this.start = start;
    this.previous.disabled = start === 0;
    this.next.disabled = start + PAGE_ROWS >= this.rows.length;
    this.element.querySelector(".count").textContent = shown.length
      ? `${start + 1} to ${start + shown.length} of ${this.rows.length.toLocaleString("en")}`
      : "No event matches";
  }

  choose(row) {
    this.chosen = row;
    if (!this.rows.includes(row)) {
      this.menu.selectedIndex = this.views.findIndex((rows) => rows.includes(row));
      [this.search.value, this.limited.checked] = ["", false];
      this.update();
    }
    this.show(PAGE_ROWS * Math.floor(this.rows.indexOf(row) / PAGE_ROWS));
    const name = this.name(row);
    const word = /^[\w.:-]+$/.test(name) ? name : `'${name.replaceAll("'", "'\\''")}'`;
    this.element.querySelector(".chosen").textContent = this.command && `To see its readings: ${this.command} ${word}`;
    this.onChoice(row);
  }
}
