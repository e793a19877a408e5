// Sorts and filters the page's tables. The page is complete without it.
(() => {
  const SIZES = { k: 1e3, m: 1e6, bn: 1e9, tn: 1e12, million: 1e6, billion: 1e9, trillion: 1e12 };
  const AMOUNT = /^(?:[A-Z]{3}\s)?[<±]?\s?([+-]?[\d.]+(?:e[+-]?\d+)?)\s?([a-z]+)?/;
  const FILTERED_FROM = 10;

  function key(cell) {
    const text = (cell.dataset.order ?? cell.firstChild?.textContent ?? "").trim();
    if (/^\d{4}-\d\d/.test(text)) return text;
    if (/^\d\d?\s\p{L}+\s\d{4}$/u.test(text)) return Date.parse(text) || text;
    if (text === "infinite") return Number.MAX_VALUE;
    const found = AMOUNT.exec(text.replaceAll(",", "").replaceAll("−", "-"));
    return found ? found[1] * (SIZES[found[2]] ?? 1) : text.replace(/^–$/, "");
  }

  function compare(first, second, sign) {
    if (first === "" || second === "") return (first === "") - (second === "");
    if (typeof first !== typeof second) return typeof first === "number" ? -1 : 1;
    return sign * (typeof first === "number" ? first - second : first.localeCompare(second, "en", { numeric: true }));
  }

  function sortable(table, rows) {
    const headings = [...table.tHead.rows[0].cells];
    headings.forEach((heading, column) => {
      if (!heading.textContent) return;
      const button = Object.assign(document.createElement("button"), { type: "button" });
      button.append(...heading.childNodes);
      heading.append(button);
      button.addEventListener("click", () => {
        const order = { null: "ascending", ascending: "descending" }[heading.getAttribute("aria-sort")];
        headings.forEach((each) => each.removeAttribute("aria-sort"));
        if (order) heading.setAttribute("aria-sort", order);
        const at = (row) => (row.cells[column] && row.cells[column].colSpan === 1 ? key(row.cells[column]) : "");
        const sign = order === "ascending" ? 1 : -1;
        table.tBodies[0].prepend(...(order ? [...rows].sort((a, b) => compare(at(a), at(b), sign)) : rows));
      });
    });
  }

  function filterable(place, items, textOf) {
    const box = Object.assign(document.createElement("input"), { type: "search", placeholder: "Filter", ariaLabel: "Filter" });
    place.before(box);
    box.addEventListener("input", () => {
      const wanted = box.value.trim().toLowerCase();
      for (const item of items) item.classList.toggle("filtered", !textOf(item).toLowerCase().includes(wanted));
    });
  }

  for (const table of document.querySelectorAll("table:not(.heat):has(thead):not(:has(tr.group))")) {
    const rows = [...table.tBodies[0].rows].filter((row) => !row.classList.contains("total"));
    // A table with a total in its midst is a sum in steps, and keeps its order.
    if (rows.length < 4 || table.querySelector("tr.total + tr:not(.total)")) continue;
    sortable(table, rows);
    if (rows.length >= FILTERED_FROM) filterable(table.parentElement, rows, (row) => [...row.cells].map((cell) => cell.textContent).join("\n"));
  }
  for (const list of document.querySelectorAll(".folded")) {
    const parts = [...list.children];
    if (parts.length >= FILTERED_FROM) filterable(list, parts, (part) => part.firstElementChild.textContent);
  }
})();
