// Sorts, filters and folds the page's tables. The page is complete without it.
(() => {
  const SIZES = { k: 1e3, m: 1e6, bn: 1e9, tn: 1e12, million: 1e6, billion: 1e9, trillion: 1e12 };
  const AMOUNT = /^(?:[A-Z]{3}\s)?[<±]?\s?([+-]?[\d.]+(?:e[+-]?\d+)?)\s?([a-z]+)?/;
  const FILTERED_FROM = 10;
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);

  function key(cell) {
    const text = (cell.dataset.order ?? cell.firstChild?.textContent ?? "").trim();
    if (/^\d{4}[- ][\dQH]\d/.test(text)) return text;
    if (/^\d\d?\s\p{L}+\s\d{4}$/u.test(text)) return Date.parse(text.replace(/\s/g, " ")) || text;
    if (text === "infinite") return Number.MAX_VALUE;
    const found = AMOUNT.exec(text.replaceAll(",", "").replaceAll("−", "-"));
    return found ? found[1] * (SIZES[found[2]] ?? 1) : text.replace(/^–$/, "");
  }

  function compare(first, second, sign) {
    if (first === "" || second === "") return (first === "") - (second === "");
    if (typeof first !== typeof second) return typeof first === "number" ? -1 : 1;
    return sign * (typeof first === "number" ? first - second : first.localeCompare(second, "en", { numeric: true }));
  }

  function sortable(table, rows, afterwards) {
    const headings = [...table.tHead.rows[0].cells];
    headings.forEach((heading, column) => {
      if (!heading.textContent) return;
      // Not a button element: a browser leaves those out when it repeats the headings on a printed page.
      const button = make("span", { role: "button", tabIndex: 0 });
      button.append(...heading.childNodes);
      heading.append(button);
      const sort = () => {
        const order = { null: "ascending", ascending: "descending" }[heading.getAttribute("aria-sort")];
        headings.forEach((each) => each.removeAttribute("aria-sort"));
        if (order) heading.setAttribute("aria-sort", order);
        const at = (row) => (row.cells[column] && row.cells[column].colSpan === 1 ? key(row.cells[column]) : "");
        const sign = order === "ascending" ? 1 : -1;
        table.tBodies[0].prepend(...(order ? [...rows].sort((a, b) => compare(at(a), at(b), sign)) : rows));
        afterwards();
      };
      button.addEventListener("click", sort);
      button.addEventListener("keydown", (event) => {
        if (event.key !== "Enter" && event.key !== " ") return;
        event.preventDefault();
        sort();
      });
    });
  }

  // Shows the items that match the filter. Without one it shows the first few, and a button for the rest.
  function listing(place, itemsNow, textOf, first = Infinity) {
    const count = itemsNow().length;
    const box = make("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter" });
    const more = make("button", { type: "button", className: "more", textContent: `Show all ${count}` });
    const update = () => {
      const wanted = box.value.trim().toLowerCase();
      itemsNow().forEach((item, at) =>
        item.classList.toggle("filtered", wanted ? !textOf(item).toLowerCase().includes(wanted) : at >= first));
      more.hidden = Boolean(wanted) || count <= first;
    };
    box.addEventListener("input", update);
    more.addEventListener("click", () => { first = Infinity; update(); });
    if (count >= FILTERED_FROM) place.before(box);
    if (count > first) { place.after(more); update(); }
    return update;
  }

  for (const table of document.querySelectorAll("table:not(.heat, .steps):has(thead):not(:has(tr.group))")) {
    const rowsNow = () => [...table.tBodies[0].rows].filter((row) => !row.classList.contains("total"));
    // A table with a total in its midst is a sum in steps, and keeps its order.
    if (rowsNow().length < 4 || table.closest(".paper") || table.querySelector("tr.total + tr:not(.total)")) continue;
    const textOf = (row) => [...row.cells].map((cell) => cell.textContent).join("\n");
    sortable(table, rowsNow(), listing(table.parentElement, rowsNow, textOf, Number(table.dataset.shown) || Infinity));
  }
  for (const list of document.querySelectorAll(".folded")) {
    listing(list, () => [...list.children], (part) => part.firstElementChild.textContent);
  }

  function reveal(hash) {
    const target = document.getElementById(hash.slice(1));
    for (let part = target; part; part = part.parentElement) {
      part.classList.remove("filtered");
      if (part.tagName === "DETAILS") part.open = true;
    }
    target?.scrollIntoView();
  }
  addEventListener("click", (event) => reveal(event.target.closest("a[href^='#']")?.hash ?? ""));
  addEventListener("hashchange", () => reveal(location.hash));
  reveal(location.hash);

  let openedForPrint = [];
  addEventListener("beforeprint", () => {
    openedForPrint = [...document.querySelectorAll("details:not([open], .long, .folded > *)")];
    for (const part of openedForPrint) part.open = true;
  });
  addEventListener("afterprint", () => { for (const part of openedForPrint) part.open = false; });
})();
