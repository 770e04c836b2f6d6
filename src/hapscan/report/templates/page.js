"use strict";

const REACH = 9; // Pixels from the pointer within which a point is named.
const tooltip = document.getElementById("tooltip");

function openLocus(id) {
  const details = document.getElementById(id);
  if (!(details instanceof HTMLDetailsElement)) return;
  details.open = true;
  details.scrollIntoView();
}

function enableTabs(group) {
  const tabs = [...group.querySelectorAll("[role=tab]")];
  const choose = (chosen) => {
    for (const tab of tabs) {
      tab.setAttribute("aria-selected", tab === chosen);
      document.getElementById(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
    }
  };
  for (const tab of tabs) tab.addEventListener("click", () => choose(tab));
  choose(tabs[0]);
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

function enablePointing(data) {
  const plot = data.parentElement;
  const ring = plot.querySelector(".ring");
  const analysis = plot.closest("section.analysis").id;
  let points; // Parsed on first use, so that the page opens quickly.

  function nearest(event) {
    points ??= JSON.parse(data.textContent).map(([x, y, unit, scan, place, p, locus]) => (
      { x, y, unit, scan, place, p, locus: document.getElementById(`${analysis}-locus${locus}`) && locus }
    ));
    const box = plot.getBoundingClientRect();
    let found;
    let least = REACH;
    for (const point of points) {
      const distance = Math.hypot(
        box.left + point.x * box.width - event.clientX,
        box.top + point.y * box.height - event.clientY,
      );
      if (distance < least) [found, least] = [point, distance];
    }
    return found;
  }

  function show(point, event) {
    tooltip.hidden = ring.hidden = !point;
    plot.style.cursor = point?.locus ? "pointer" : "";
    if (!point) return;
    const action = point.locus ? `Click to open locus ${point.locus}` : "Not in a listed locus";
    tooltip.textContent = `${point.unit}\n${point.scan}, ${point.place}\np = ${point.p}\n${action}`;
    ring.style.left = `${100 * point.x}%`;
    ring.style.top = `${100 * point.y}%`;
    tooltip.style.left = `${Math.min(event.clientX + 14, innerWidth - tooltip.offsetWidth - 20)}px`;
    tooltip.style.top = `${Math.min(event.clientY + 14, innerHeight - tooltip.offsetHeight - 4)}px`;
  }

  plot.addEventListener("pointermove", (event) => show(nearest(event), event));
  plot.addEventListener("pointerleave", () => show());
  plot.addEventListener("click", (event) => {
    const point = nearest(event);
    if (!point?.locus) return show(point, event);
    show();
    location.hash = `${analysis}-locus${point.locus}`;
    openLocus(location.hash.slice(1));
  });
}

document.querySelectorAll(".tabs").forEach(enableTabs);
document.querySelectorAll("table.sortable").forEach(enableSorting);
document.querySelectorAll(".plot script").forEach(enablePointing);
for (const link of document.querySelectorAll('a[href^="#"]')) {
  link.addEventListener("click", () => openLocus(link.hash.slice(1)));
}
addEventListener("hashchange", () => openLocus(location.hash.slice(1)));
if (location.hash) openLocus(location.hash.slice(1));
