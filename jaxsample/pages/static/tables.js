// A click on a heading sorts a table, best first; another turns it round. Blanks stay last.

function sortBy(heading) {
  const table = heading.closest("table"), present = heading.getAttribute("aria-sort");
  const order = { ascending: "descending", descending: "ascending" }[present] ?? heading.dataset.first;
  every("th", table.tHead).forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", order);

  const sign = order === "ascending" ? 1 : -1;
  const compare = (...rows) => {
    const cells = rows.map((row) => row.cells[heading.cellIndex]);
    if (!("value" in cells[0].dataset)) {
      return sign * cells[0].textContent.localeCompare(cells[1].textContent, "en", { numeric: true });
    }
    const [a, b] = cells.map((cell) => parseFloat(cell.dataset.value));
    return isNaN(a) - isNaN(b) || sign * (a - b) || 0;
  };
  table.tBodies[0].append(...[...table.tBodies[0].rows].sort(compare));
}

for (const heading of every("table.sortable thead th")) {
  heading.addEventListener("click", () => sortBy(heading));
}
