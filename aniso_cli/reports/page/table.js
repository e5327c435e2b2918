// Sorting, and choosing the row that the viewer shows.
(() => {
  const body = document.querySelector("tbody");
  const headings = [...document.querySelectorAll("thead th")];
  const byName = new Intl.Collator("en", { numeric: true }).compare;
  const byNumber = (a, b) => Math.sign(a - b) || 0;
  let chosen = null;

  // Only the chosen row is a tab stop, so that Tab leads from a long table to the viewer.
  function choose(row) {
    if (chosen) {
      chosen.removeAttribute("aria-current");
      chosen.querySelector("button").tabIndex = -1;
    }
    chosen = row;
    row.setAttribute("aria-current", "true");
    row.querySelector("button").tabIndex = 0;
    showEntry(row.dataset.entry);
  }

  function moveTo(row) {
    if (!row) return;
    choose(row);
    row.querySelector("button").focus({ preventScroll: true });
    row.scrollIntoView({ block: "nearest" });
  }

  function sortBy(heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = heading.classList.contains("number") ? byNumber : byName;
    const keyed = [...body.rows].map((row) => {
      const cell = row.cells[heading.cellIndex];
      return { row, key: cell.dataset.order ?? cell.textContent };
    });
    // Empty cells come last in either direction.
    keyed.sort((a, b) => !a.key - !b.key || sign * compare(a.key, b.key));
    for (const { row } of keyed) body.append(row);
    body.closest(".records").scrollTop = 0;
  }

  for (const heading of headings) heading.addEventListener("click", () => sortBy(heading));
  body.addEventListener("click", (event) => moveTo(event.target.closest("tr")));
  body.addEventListener("keydown", (event) => {
    const targets = {
      ArrowUp: chosen.previousElementSibling,
      ArrowDown: chosen.nextElementSibling,
      Home: body.firstElementChild,
      End: body.lastElementChild,
    };
    if (!(event.key in targets)) return;
    event.preventDefault();
    moveTo(targets[event.key]);
  });

  const first = body.querySelector("tr:not(.failed)") ?? body.rows[0];
  if (first) choose(first);
})();
