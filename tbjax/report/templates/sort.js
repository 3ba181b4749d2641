for (const head of document.querySelectorAll("th")) {
  head.querySelector("button")?.addEventListener("click", () => {
    const way = head.ariaSort === "ascending" ? -1 : 1;
    for (const other of head.parentNode.children) other.ariaSort = null;
    head.ariaSort = way > 0 ? "ascending" : "descending";
    const body = head.closest("table").tBodies[0];
    const key = (row) => row.cells[head.cellIndex].dataset.key;
    const order = head.classList.contains("number")
      ? (a, b) => Number(a) - Number(b)
      : (a, b) => a.localeCompare(b);
    // Rows with nothing in this column stay last, either way.
    const rows = [...body.rows].sort((a, b) => !key(a) - !key(b) || way * order(key(a), key(b)));
    body.append(...rows);
  });
}
