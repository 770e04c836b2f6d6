// A Manhattan plot that zooms down to a regional one. SNPs point up, and windows are mirrored below.

const SCANS = {
  typed: { label: "Typed SNPs", colour: "#0072B2", sign: "●" },
  untyped: { label: "Untyped SNPs", colour: "#E69F00", sign: "▲" },
  windows: { label: "Haplotype windows", colour: "#009E73", sign: "■" },
};
const LD_COLOURS = {{ ld_colours | tojson }};
const [NO_LD, INK, FAINT, DOUBT] = ["#AAAAAA", "#1b1f23", "#666666", "#D55E00"];
const MARGIN = { left: 46, right: 12, top: 10, bottom: 40 };
const [NARROWEST, REGIONAL] = [2000, 5e6]; // Bases. A view under the second has genes and LD.
const [GENE_LANES, LANE_HEIGHT] = [6, 24];
const REACH = 10; // Pixels from the pointer within which a point is named.
const LEAST_DRAG = 8;
const MOST_LABELS = 12;
const tooltip = document.getElementById("tooltip");

function roundTicks(first, last, most) {
  const power = 10 ** Math.floor(Math.log10((last - first) / most));
  const step = Math.max(1, [1, 2, 5, 10].map((factor) => factor * power).find((size) => (last - first) / size <= most));
  const ticks = [];
  for (let tick = Math.ceil(first / step) * step; tick <= last; tick += step) ticks.push(tick);
  return { ticks, step };
}

// As in the figures, the axis is compressed above 10 under a towering peak.
function pScale(largest) {
  if (largest <= 20) return { of: (value) => value, ticks: roundTicks(0, largest * 1.05, 5).ticks };
  const of = (value) => Math.min(value, 10) + 4 * Math.log1p(Math.max(value - 10, 0) / 4);
  const ticks = [0];
  for (const tick of [5, 10, 20, 50, 100, 200, 500, 1e3, 1e4, 1e5]) {
    if (of(tick) <= of(largest) * 1.08 && of(tick) - of(ticks.at(-1)) >= of(largest) / 7) ticks.push(tick);
  }
  return { of, ticks };
}

class Plot {
  constructor(figure, results, genes) {
    Object.assign(this, { figure, results, genes, left: 0, right: results.length, chosen: null, drawn: [] });
    this.section = figure.closest("section");
    this.canvas = figure.querySelector("canvas");
    this.pen = this.canvas.getContext("2d");
    this.methods = figure.querySelector("select");
    figure.querySelector(".still").hidden = true;
    figure.querySelector(".live").hidden = false;
    this.listen();
    new ResizeObserver(() => this.canvas.clientWidth !== this.width && this.draw()).observe(figure);
    this.draw();
  }

  // ---- What is in view

  view(left, right) {
    const span = Math.min(Math.max(right - left, NARROWEST), this.results.length);
    this.left = Math.min(Math.max((left + right - span) / 2, 0), this.results.length - span);
    this.right = this.left + span;
    tooltip.hidden = true;
    this.draw();
  }

  // Shows a stretch of a chromosome, and rings the unit that it names, if any.
  show({ chrom, start, end, unit, method }) {
    const { offset, first, last } = this.results.chroms.get(chrom);
    if ([...this.methods.options].some((option) => option.value === method)) this.methods.value = method;
    this.chosen = unit;
    this.view(offset + Math.max(start, first - NARROWEST), offset + Math.min(end, last + NARROWEST));
  }

  zoom(factor, centre = (this.left + this.right) / 2) {
    this.view(centre - (centre - this.left) * factor, centre + (this.right - centre) * factor);
  }

  act(action) {
    const step = (this.right - this.left) * (action === "left" ? -0.4 : 0.4);
    if (action === "all") this.view(0, this.results.length);
    else if (action === "in" || action === "out") this.zoom(action === "in" ? 0.4 : 2.5);
    else this.view(this.left + step, this.right + step);
  }

  get chroms() {
    return [...this.results.chroms.values()].filter(({ offset, first, last }) => offset + last >= this.left && offset + first <= this.right);
  }

  // The stretch in view, if it lies on one chromosome.
  get stretch() {
    const [chrom, ...others] = this.chroms;
    if (!chrom || others.length) return null;
    return { chrom: chrom.name, start: Math.max(this.left - chrom.offset, 1), end: this.right - chrom.offset, offset: chrom.offset };
  }

  x(place) {
    return MARGIN.left + ((place - this.left) / (this.right - this.left)) * (this.width - MARGIN.left - MARGIN.right);
  }

  placeAt(x) {
    return this.left + ((x - MARGIN.left) / (this.width - MARGIN.left - MARGIN.right)) * (this.right - this.left);
  }

  // ---- Drawing

  draw() {
    if (!this.canvas.clientWidth) return;
    this.width = this.canvas.clientWidth;
    const { results, stretch, pen } = this;
    const series = results.series.filter(({ test, method }) => test === this.figure.dataset.test && method === this.methods.value);
    const region = stretch && this.right - this.left <= REGIONAL ? stretch : null;
    const closeup = region && results.closeups.find(({ chrom, span, ld }) =>
      Object.keys(ld).length && overlap(region, { chrom, start: span[0], end: span[1] }));
    const points = series.flatMap((own) => own.points.filter(({ place, start, end, value }) =>
      (region || value >= own.floor) && place + (end - start) / 2 >= this.left && place - (end - start) / 2 <= this.right));
    const lanes = region ? this.lanes(region) : [];

    const isMirrored = series.length > 1 && series.some(({ scan }) => scan === "windows");
    const height = isMirrored ? 360 : 280;
    const largest = points.reduce((most, { value }) => Math.max(most, value), results.thresholds[0]);
    const scale = pScale(largest);
    const top = 1.2 * scale.of(largest);
    const reach = isMirrored ? height / 2 : height - 4;
    const side = (scan) => (isMirrored && scan === "windows" ? -1 : 1);
    const y = (value, sign = 1) => MARGIN.top + reach - (sign * reach * scale.of(value)) / top;
    const signs = isMirrored ? [1, -1] : [1];
    this.resize(MARGIN.top + height + lanes.length * LANE_HEIGHT + MARGIN.bottom);
    this.drawPositions(MARGIN.top + height + lanes.length * LANE_HEIGHT);
    this.drawScale(scale.ticks, signs, y, height);

    pen.save();
    pen.beginPath();
    pen.rect(MARGIN.left, 0, this.width - MARGIN.left - MARGIN.right, this.height);
    pen.clip();
    for (const { scan, floor } of series) if (floor) this.drawFloor(SCANS[scan].colour, y(0), y(floor, side(scan)), region);
    results.thresholds.forEach((value, rank) => {
      for (const sign of signs) this.line(MARGIN.left, y(value, sign), this.width, y(value, sign), rank ? FAINT : INK, rank ? [2, 3] : [6, 4]);
    });
    this.drawn = points.map((point) => ({
      point, x: this.x(point.place), y: y(point.value, side(point.scan)), r2: closeup?.ld[`${point.start} ${point.unit}`],
    }));
    // Untyped SNPs go first, since they would hide the typed ones, and those in high LD last.
    this.drawn.sort((a, b) => (a.r2 ?? -1) - (b.r2 ?? -1) || (a.point.scan === "typed") - (b.point.scan === "typed"));
    for (const mark of this.drawn) this.drawMark(mark, closeup, region ? 3.6 : 2.2);
    this.drawLabels(side);
    this.drawGenes(lanes, MARGIN.top + height);
    pen.restore();
    this.describe(series, closeup, region, lanes);
  }

  resize(height) {
    const ratio = Math.max(devicePixelRatio, 2); // Also sharp in print.
    Object.assign(this.canvas, { width: this.width * ratio, height: height * ratio });
    this.height = height;
    this.pen.scale(ratio, ratio);
    Object.assign(this.pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
  }

  line(x0, y0, x1, y1, colour, dashes = [], width = 1) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.setLineDash(dashes);
    pen.beginPath();
    pen.moveTo(x0, y0);
    pen.lineTo(x1, y1);
    pen.stroke();
  }

  text(text, x, y, textAlign = "center") {
    Object.assign(this.pen, { textAlign, fillStyle: INK });
    this.pen.fillText(text, x, y);
  }

  drawPositions(bottom) {
    const { stretch, pen } = this;
    const [first, last] = [MARGIN.left, this.width - MARGIN.right];
    if (stretch) {
      const { ticks, step } = roundTicks(stretch.start, stretch.end, this.width / 80);
      for (const tick of ticks) {
        const x = this.x(stretch.offset + tick);
        this.line(x, bottom, x, bottom + 4, INK);
        if (x < last - 10) this.text((tick / 1e6).toFixed(Math.max(0, 6 - Math.floor(Math.log10(step) + 1e-9))), x, bottom + 13);
      }
    } else {
      let freeFrom = 0;
      this.chroms.forEach((chrom, rank) => {
        const [left, right] = [Math.max(this.x(chrom.offset + chrom.first), first), Math.min(this.x(chrom.offset + chrom.last), last)];
        pen.fillStyle = "#f0f0f0";
        if (rank % 2) pen.fillRect(left, MARGIN.top, right - left, bottom - MARGIN.top);
        const half = pen.measureText(chrom.name).width / 2 + 2;
        if ((left + right) / 2 - half < freeFrom) return;
        this.text(chrom.name, (left + right) / 2, bottom + 13);
        freeFrom = (left + right) / 2 + half;
      });
    }
    this.line(first, bottom, last, bottom, INK);
    this.text(stretch ? `Chromosome ${stretch.chrom} (Mb)` : "Chromosome", (first + last) / 2, bottom + 30);
  }

  drawScale(ticks, signs, y, height) {
    const { pen } = this;
    this.line(MARGIN.left, MARGIN.top, MARGIN.left, MARGIN.top + height, INK);
    signs.forEach((sign, rank) => {
      for (const tick of ticks.slice(rank)) {
        this.line(MARGIN.left - 4, y(tick, sign), MARGIN.left, y(tick, sign), INK);
        this.text(tick, MARGIN.left - 6, y(tick, sign), "right");
      }
      pen.save();
      pen.translate(8, MARGIN.top + (height * (rank + 0.5)) / signs.length);
      pen.rotate(-Math.PI / 2);
      this.text(`${signs.length > 1 ? ["SNPs, ", "Windows, "][rank] : ""}−log₁₀ p`, 0, 0);
      pen.restore();
    });
  }

  // Shades where the page lacks results: below the floor, but not around the loci.
  drawFloor(colour, zero, floor, region) {
    const { pen, results } = this;
    Object.assign(pen, { fillStyle: colour, globalAlpha: region ? 0.12 : 0.45 });
    for (const { name, offset, first, last } of this.chroms) {
      const whole = results.closeups.filter(({ chrom }) => results.has_whole_closeups && chrom === name).map(({ span }) => span);
      let from = first;
      for (const [start, end] of [...whole.sort((a, b) => a[0] - b[0]), [last, last]]) {
        const [left, right] = [Math.max(this.x(offset + from), 0), Math.min(this.x(offset + start), this.width)];
        if (right > left) pen.fillRect(left, floor, right - left, zero - floor);
        from = Math.max(from, end);
      }
    }
    pen.globalAlpha = 1;
  }

  drawMark({ point, x, y, r2 }, closeup, size) {
    const { pen } = this;
    let { colour } = SCANS[point.scan];
    if (closeup) colour = r2 === undefined ? NO_LD : LD_COLOURS[Math.min(Math.floor(r2 * LD_COLOURS.length), LD_COLOURS.length - 1)];
    pen.fillStyle = colour;
    pen.beginPath();
    if (point.scan === "windows") {
      const half = Math.max(x - this.x(point.place - (point.end - point.start) / 2), 1.8);
      pen.rect(x - half, y - 1.5, 2 * half, 3);
    } else if (point.scan === "untyped") {
      pen.moveTo(x, y - 1.2 * size);
      pen.lineTo(x + 1.1 * size, y + 0.8 * size);
      pen.lineTo(x - 1.1 * size, y + 0.8 * size);
    } else {
      pen.arc(x, y, size, 0, 2 * Math.PI);
    }
    pen.fill();
    if (point.doubt && point.value >= this.results.thresholds[1]) {
      for (const sign of [1, -1]) this.line(x - 5, y - 5 * sign, x + 5, y + 5 * sign, DOUBT, [], 1.5);
    }
  }

  // Names the unit that was searched for, and then the best hit of each locus, while there is room.
  drawLabels(side) {
    const { pen, results } = this;
    const hits = this.drawn.filter(({ point }) => point.value >= results.thresholds[1]).sort((a, b) => b.point.value - a.point.value);
    const peaks = results.loci.map((locus) => hits.find(({ point }) => overlap(point, locus)));
    const chosen = this.drawn.find(({ point }) => point.unit === this.chosen);
    if (chosen) {
      Object.assign(pen, { strokeStyle: INK, lineWidth: 1.5 });
      pen.setLineDash([]);
      pen.beginPath();
      pen.arc(chosen.x, chosen.y, 7, 0, 2 * Math.PI);
      pen.stroke();
    }
    const boxes = [];
    for (const { point, x, y } of [chosen, ...peaks].filter(Boolean)) {
      const half = pen.measureText(point.unit).width / 2 + 3;
      const box = { half, x: Math.min(Math.max(x, MARGIN.left + half), this.width - MARGIN.right - half), y: y - 14 * side(point.scan) };
      if (boxes.some((other) => Math.abs(other.x - box.x) < other.half + half && Math.abs(other.y - box.y) < 14)) continue;
      pen.fillStyle = "#ffffffb0";
      pen.fillRect(box.x - half, box.y - 6, 2 * half, 12);
      this.text(point.unit, box.x, box.y);
      if (boxes.push(box) === MOST_LABELS) break;
    }
  }

  // Genes stacked so that neither they nor their names overlap.
  lanes(region) {
    const lanes = [];
    this.pen.font = "italic 12px system-ui, sans-serif";
    for (const gene of this.genes.filter((one) => overlap(one, region))) {
      const [left, right] = [gene.start, gene.end].map((position) =>
        Math.min(Math.max(this.x(region.offset + position), MARGIN.left), this.width - MARGIN.right));
      const half = this.pen.measureText(gene.name).width / 2 + 4;
      const middle = Math.min(Math.max((left + right) / 2, MARGIN.left + half), this.width - MARGIN.right - half);
      let lane = lanes.find((one) => one.at(-1).freeFrom < Math.min(left, middle - half));
      if (!lane && lanes.length < GENE_LANES) lanes.push((lane = []));
      lane?.push({ name: gene.name, left, right, middle, freeFrom: Math.max(right, middle + half) + 2 });
    }
    return lanes;
  }

  drawGenes(lanes, top) {
    this.pen.font = "italic 12px system-ui, sans-serif";
    lanes.forEach((lane, level) => {
      for (const { name, left, right, middle } of lane) {
        const y = top + level * LANE_HEIGHT;
        this.text(name, middle, y + 9);
        this.line(left, y + 18, Math.max(right, left + 1), y + 18, FAINT, [], 3);
      }
    });
  }

  describe(series, closeup, region, lanes) {
    const key = (sign, colour, label) => element("span", {}, element("b", { style: `color: ${colour}` }, sign), ` ${label}`);
    const keys = series.map(({ scan }) => key(SCANS[scan].sign, closeup ? NO_LD : SCANS[scan].colour, SCANS[scan].label));
    const [significant, suggestive] = this.results.thresholds;
    keys.push(key("– –", INK, `p = ${pText(significant)}`));
    if (suggestive < significant) keys.push(key("···", FAINT, `p = ${pText(suggestive)}`));
    if (this.drawn.some(({ point }) => point.doubt && point.value >= suggestive)) keys.push(key("✕", DOUBT, "Caution"));
    if (closeup) {
      const steps = LD_COLOURS.map((colour, rank) => key("■", colour, `${rank / LD_COLOURS.length} to ${(rank + 1) / LD_COLOURS.length}`));
      keys.push(element("div", {}, element("span", {}, `LD (r²) with ${closeup.index}:`), ...steps, key("■", NO_LD, "unknown")));
    }
    const floor = Math.max(...series.map((own) => own.floor));
    if (floor) keys.push(element("div", {}, `The page holds every result with p < ${pText(floor)}. Shading stands for those that only tests.tsv.gz has.`));
    const hidden = region ? this.genes.filter((gene) => overlap(gene, region)).length - lanes.flat().length : 0;
    if (hidden) keys.push(element("div", {}, `Zoom in for ${hidden} more of the genes.`));
    this.figure.querySelector(".keys").replaceChildren(...keys);
    const names = this.chroms.map(({ name }) => name);
    const many = names.length === this.results.chroms.size ? "All chromosomes" : `Chromosomes ${names[0]} to ${names.at(-1)}`;
    this.figure.querySelector("output").textContent = this.stretch ? placeText(this.stretch) : names.length ? many : "";
  }

  // ---- The pointer and the keys

  nearest(event) {
    let [found, least] = [null, event.pointerType === "touch" ? 2 * REACH : REACH];
    for (const mark of this.drawn) {
      const distance = Math.hypot(mark.x - event.offsetX, mark.y - event.offsetY);
      if (distance <= least) [found, least] = [mark, distance];
    }
    return found;
  }

  detailsOf(point) {
    const locus = this.results.loci.find((one) => overlap(one, point));
    return locus && document.getElementById(`${this.section.id}-locus${locus.number}`);
  }

  name(mark, event) {
    const details = mark && this.detailsOf(mark.point);
    tooltip.hidden = !mark;
    this.canvas.style.cursor = details ? "pointer" : "";
    if (!mark) return;
    const { point, r2 } = mark;
    tooltip.textContent = [
      point.unit,
      `${point.scan}, ${placeText(point)}`,
      `p = ${pText(point.value)}${r2 === undefined ? "" : `, r² = ${r2.toFixed(2)}`}`,
      point.doubt && `Caution: ${point.doubt}`,
      details && `Click to open locus ${details.dataset.number}`,
    ].filter(Boolean).join("\n");
    tooltip.style.left = `${Math.max(Math.min(event.clientX + 14, innerWidth - tooltip.offsetWidth - 20), 0)}px`;
    tooltip.style.top = `${Math.min(event.clientY + 14, innerHeight - tooltip.offsetHeight - 4)}px`;
  }

  listen() {
    const { canvas } = this;
    const band = element("div", { className: "band", hidden: true });
    canvas.before(band);
    let from = null;
    const release = () => ([from, band.hidden] = [null, true]);
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      from = event.offsetX;
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      band.hidden = from === null || Math.abs(event.offsetX - from) < LEAST_DRAG;
      if (band.hidden && event.pointerType === "touch") return;
      this.name(band.hidden ? this.nearest(event) : null, event);
      const box = { left: Math.min(from, event.offsetX), width: Math.abs(event.offsetX - from), top: canvas.offsetTop, height: this.height - MARGIN.bottom };
      for (const [side, pixels] of Object.entries(box)) band.style[side] = `${pixels}px`;
    });
    canvas.addEventListener("pointerup", (event) => {
      const start = from;
      release();
      if (start === null) return;
      if (Math.abs(event.offsetX - start) >= LEAST_DRAG) {
        return this.view(this.placeAt(Math.min(start, event.offsetX)), this.placeAt(Math.max(start, event.offsetX)));
      }
      // A finger cannot point, so its first tap names the result.
      const mark = this.nearest(event);
      const details = mark && !tooltip.hidden && tooltip.textContent.startsWith(`${mark.point.unit}\n`) && this.detailsOf(mark.point);
      this.name(details ? null : mark, event);
      if (details) goTo(details.id);
    });
    canvas.addEventListener("pointercancel", release);
    canvas.addEventListener("pointerleave", (event) => event.pointerType === "touch" || this.name(null));
    canvas.addEventListener("dblclick", (event) => this.zoom(0.25, this.placeAt(event.offsetX)));
    canvas.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // The wheel alone scrolls the page.
      event.preventDefault();
      this.zoom(event.deltaY > 0 ? 1.2 : 1 / 1.2, this.placeAt(event.offsetX));
    }, { passive: false });
    canvas.addEventListener("keydown", (event) => {
      const action = { "+": "in", "=": "in", "-": "out", ArrowLeft: "left", ArrowRight: "right", 0: "all" }[event.key];
      if (action && !event.ctrlKey && !event.metaKey && !event.altKey) this.act(action);
    });
    for (const button of this.figure.querySelectorAll("[data-action]")) {
      button.addEventListener("click", () => this.act(button.dataset.action));
    }
    this.methods.addEventListener("change", () => this.draw());
  }
}

const plots = new Map();

function plotOf(figure) {
  if (!plots.has(figure)) {
    const loading = Promise.all([loadResults(figure.closest("section")), loadGenes()]);
    plots.set(figure, loading.then(([results, genes]) => new Plot(figure, results, genes)));
  }
  return plots.get(figure);
}
