// A list of components: filtering it, and sorting it.
function browse(element) {
  const [search, kind] = element.querySelectorAll(".filters input, .filters select");
  const [list, body] = element.querySelectorAll(".list, .list tbody");
  const [rows, { layers, tests: columns }] = [[...body.rows], element.maps];
  const kinds = {
    all: () => true,
    selected: (row) => row.matches(".selected"),
    flagged: (row) => row.matches(".flagged"),
    unflagged: (row) => !row.matches(".flagged"),
  };
  // A row shows the feature that was typed, and otherwise its closest.
  search.oninput = kind.onchange = () => rows.forEach((row, number) => {
    const [wanted, { tests }] = [search.value.trim().toLowerCase(), layers[number]];
    const named = (fits) => tests.find(([feature]) => fits(feature.toLowerCase()));
    const test = named((name) => name === wanted) ?? named((name) => name.includes(wanted)) ?? tests[0];
    test?.forEach((text, at) => (row.cells[row.cells.length - columns.length + at].textContent = text));
    row.classList.toggle("selected", test?.at(-1) === "yes");
    const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
    row.hidden = !(kinds[kind.value](row) && text.includes(wanted));
  });
  // The first click puts the best on top: the lowest p, or the largest size.
  const headings = [...element.querySelectorAll(".list th")];
  headings.forEach((heading, column) => (heading.onclick = () => {
    const name = heading.textContent;
    const rises = /^(p|p_.*|.*_p|component|network|label|feature|template|lag)$/.test(name);
    const sign = heading.ariaSort ? (heading.ariaSort === "ascending" ? -1 : 1) : rises ? 1 : -1;
    const size = /^r(_lag)?$/.test(name) ? Math.abs : Number;
    headings.forEach((other) => (other.ariaSort = null));
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    body.append(...[...rows].sort((...pair) => {
      const [a, b] = pair.map((row) => row.cells[column].textContent);
      if (a === "n/a" || b === "n/a") return (a === "n/a") - (b === "n/a");
      return sign * (isNaN(a - b) ? a.localeCompare(b) : size(a) - size(b));
    }));
    list.scrollTop = 0;
  }));
}
