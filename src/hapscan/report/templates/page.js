// One view at a time, tabs, and sortable tables. Without JavaScript, everything shows.

const views = [...document.querySelectorAll("section.view")];

function showView(view) {
  for (const other of views) other.hidden = other !== view;
  for (const links of document.querySelectorAll("nav [data-view]")) links.className = links.dataset.view === view.id ? "current" : "other";
  view.querySelectorAll("[role=tabpanel]:not([hidden]) .manhattan").forEach(plotOf);
}

function reveal(id) {
  const target = document.getElementById(id);
  showView(target?.closest("section.view") ?? views[0]);
  if (target instanceof HTMLDetailsElement) target.open = true;
  if (views.includes(target)) scrollTo(0, 0);
  else if (target) scrollToShow(target);
}

function scrollToShow(target) {
  scrollBy(0, target.getBoundingClientRect().top - document.getElementById("search").offsetHeight);
}

function goTo(id) {
  if (location.hash !== `#${id}`) history.pushState(null, "", `#${id}`);
  document.getElementById("found").hidden = true;
  reveal(id);
}

function chooseTab(chosen) {
  for (const tab of chosen.parentElement.children) {
    tab.setAttribute("aria-selected", tab === chosen);
    document.getElementById(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
  }
}

// Zooms all of an analysis's plots to a stretch, and opens the tab of its test.
async function explore(section, stretch) {
  const tab = section.querySelector(`[aria-controls="${section.id}-${stretch.test}"]`);
  if (tab) chooseTab(tab);
  if (section.hidden) history.pushState(null, "", `#${section.id}-scan`);
  showView(section);
  for (const plot of await Promise.all([...section.querySelectorAll(".manhattan")].map(plotOf))) plot.show(stretch);
  scrollToShow(section.querySelector(".tabs"));
}

async function exploreLocus(details) {
  const section = details.closest("section");
  const { loci, closeups } = await loadResults(section);
  const [locus, closeup] = [loci, closeups].map((list) => list.find(({ number }) => number === Number(details.dataset.number)));
  const [start, end] = closeup?.span ?? [locus.start - FLANK, locus.end + FLANK];
  await explore(section, { ...locus, start, end });
}

function enableSorting(table) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const compare = (one, other) => {
        const [a, b] = [one.cells[column], other.cells[column]];
        if (!("order" in a.dataset)) return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
        const [x, y] = [Number(a.dataset.order), Number(b.dataset.order)];
        // Missing values go last in either direction.
        return Number.isNaN(x) - Number.isNaN(y) || sign * (x - y) || 0;
      };
      table.tBodies[0].append(...[...table.tBodies[0].rows].sort(compare));
    });
  });
}

for (const tab of document.querySelectorAll("[role=tab]")) {
  if (tab.getAttribute("aria-selected") === "true") chooseTab(tab);
  tab.addEventListener("click", () => {
    chooseTab(tab);
    showView(tab.closest("section"));
  });
}
for (const button of document.querySelectorAll("button.explore")) {
  button.hidden = false;
  button.addEventListener("click", () => exploreLocus(button.closest("details")));
}
for (const link of document.querySelectorAll('a[href^="#"]')) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    goTo(link.hash.slice(1));
  });
}
document.querySelectorAll("table.sortable").forEach(enableSorting);
enableSearch(document.getElementById("search"));
addEventListener("hashchange", () => reveal(location.hash.slice(1)));
addEventListener("scroll", () => (tooltip.hidden = true));
reveal(location.hash.slice(1));
