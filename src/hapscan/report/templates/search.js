// Finds a SNP, a gene or a position in every analysis, and shows it in the plots.

const FLANK = 150_000; // Bases shown to each side of a SNP or a gene.
const MOST_SUGGESTIONS = 8;
const POSITION = /^(?:chr)?([\w.]+?)(?:[:\s]+([\d,]+)(?:\s*(?:-|–|\.\.)\s*([\d,]+))?)?$/i;

function* everyPoint(analyses) {
  for (const { results } of analyses) for (const { points } of results.series) yield* points;
}

// The stretch that the text names, with `unit` if it is a SNP or a window.
function locate(text, analyses, genes) {
  const wanted = text.toLowerCase();
  let endOfWindow;
  for (const point of everyPoint(analyses)) {
    const [name, { chrom, start, end, unit }] = [point.unit.toLowerCase(), point];
    if (name === wanted) return { chrom, start, end, unit, label: unit, flank: FLANK };
    if (point.scan === "windows" && name.startsWith(`${wanted}..`)) endOfWindow = { chrom, start, end: start };
    if (point.scan === "windows" && name.endsWith(`..${wanted}`)) endOfWindow = { chrom, start: end, end };
  }
  if (endOfWindow) return { ...endOfWindow, label: text, flank: FLANK };
  const gene = genes.find(({ name }) => name.toLowerCase() === wanted);
  if (gene) return { ...gene, label: gene.name, flank: FLANK };
  const [, name, first, last] = text.match(POSITION) ?? [];
  const chrom = analyses.flatMap(({ results }) => [...results.chroms.values()]).find((one) => one.name.toLowerCase() === name?.toLowerCase());
  if (!chrom) return null;
  if (!first) return { chrom: chrom.name, start: chrom.first, end: chrom.last, flank: 0 };
  const [start, end] = [first, last ?? first].map((digits) => Number(digits.replaceAll(",", ""))).sort((a, b) => a - b);
  return { chrom: chrom.name, start, end, flank: last ? 0 : FLANK };
}

// In one analysis: the stretch to show, and the best result of each test there by the first method that has one.
function lookUp(target, { section, results }) {
  const shown = { chrom: target.chrom, start: target.start - target.flank, end: target.end + target.flank };
  const chrom = results.chroms.get(target.chrom);
  if (!chrom || !overlap(shown, { chrom: chrom.name, start: chrom.first, end: chrom.last })) return { section, best: [] };
  const order = section.dataset.methods.split(" ");
  const series = results.series.filter(({ test }) => ASSOCIATION_TESTS.includes(test));
  const points = series.flatMap((own) => own.points.filter((point) => overlap(point, shown) && (!target.unit || point.unit === target.unit)));
  points.sort((a, b) => order.indexOf(a.method) - order.indexOf(b.method) || b.value - a.value);
  const best = points.filter((point, rank) => points.findIndex(({ test }) => test === point.test) === rank);
  return { section, shown, best, floor: Math.max(0, ...series.map(({ floor }) => floor)) };
}

function resultRow({ section, shown, best, floor }, target) {
  const name = section.querySelector("h1").textContent;
  if (!shown) return element("li", {}, `${name}: outside the scan.`);
  const link = (text, view) => element("button", { type: "button", className: "link", onclick: () => explore(section, { ...shown, ...view }) }, text);
  const results = best.map(({ unit, test, method, value, doubt }) => {
    const where = target.unit ? "" : ` at ${unit}`;
    return link(`${test} p = ${pText(value)}${where}${doubt ? ` (${doubt})` : ""}`, { unit, test, method });
  });
  const none = floor ? `no result with p < ${pText(floor)}` : "no result";
  return element("li", {}, `${name}${best.length ? ` (${best[0].method})` : ""}: `, ...(best.length ? results : [link(none, {})]));
}

function notFound(text, analyses, genes, retry) {
  const names = new Set();
  const offer = (name) => names.size < MOST_SUGGESTIONS && name.toLowerCase().startsWith(text.toLowerCase()) && names.add(name);
  for (const { name } of genes) offer(name);
  for (const { unit } of everyPoint(analyses)) offer(unit);
  const floor = Math.max(0, ...analyses.flatMap(({ results }) => results.series.map((own) => own.floor)));
  const sentences = [
    `“${text}” is not on this page.`,
    floor ? `It holds every result with p < ${pText(floor)}; tests.tsv.gz has the rest.` : "qc.tsv.gz and tests.tsv.gz say why a SNP has no result.",
    genes.length ? "" : "To search by gene, set report.genes.",
    "Write a position as 15:78,800,000, or a stretch as 15:78,500,000-79,200,000.",
  ];
  const links = [...names].map((name) => element("button", { type: "button", className: "link", onclick: () => retry(name) }, name));
  return [element("p", {}, sentences.join(" ")), element("p", { hidden: !links.length }, "Did you mean: ", ...links)];
}

function enableSearch(form) {
  const [input, found] = [form.querySelector("input"), form.querySelector("#found")];
  async function search(text) {
    input.value = text;
    found.hidden = !text;
    if (!text) return;
    const sections = [...document.querySelectorAll("section.analysis")];
    const analyses = await Promise.all(sections.map(async (section) => ({ section, results: await loadResults(section) })));
    const genes = await loadGenes();
    const target = locate(text, analyses, genes);
    if (!target) return found.replaceChildren(...notFound(text, analyses, genes, search));
    const answers = analyses.map((analysis) => lookUp(target, analysis));
    answers.sort((a, b) => (b.best[0]?.value ?? -1) - (a.best[0]?.value ?? -1));
    const within = target.flank && !target.unit ? `, and ${target.flank / 1000} kb to each side` : "";
    found.replaceChildren(
      element("p", {}, element("strong", {}, target.label ? `${target.label} ` : ""), placeText(target), within),
      element("ul", {}, ...answers.map((answer) => resultRow(answer, target))),
    );
    const open = answers.find(({ section, shown }) => shown && !section.hidden);
    if (open) await explore(open.section, { ...open.shown, unit: open.best[0]?.unit, test: open.best[0]?.test, method: open.best[0]?.method });
  }
  form.hidden = false;
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    search(input.value.trim());
  });
  input.addEventListener("input", () => (found.hidden = true));
}
