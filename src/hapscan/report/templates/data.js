// The results and genes that the page holds, unpacked on first use so that it opens quickly.

const ASSOCIATION_TESTS = ["main", "interaction", "joint"];
const unpacked = new Map();

function unpack(script, prepare) {
  if (!unpacked.has(script)) {
    const text = atob(script.textContent);
    const bytes = new Uint8Array(text.length);
    for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
    const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
    unpacked.set(script, new Response(stream).json().then(prepare));
  }
  return unpacked.get(script);
}

async function loadGenes() {
  const script = document.getElementById("genes");
  if (!script) return [];
  return unpack(script, ({ chrom, start, end, name }) =>
    name.map((_, row) => ({ chrom: chrom[row], start: start[row], end: end[row], name: name[row] })));
}

// Lays the chromosomes end to end: a place on the plot is a chromosome's offset plus a position.
function loadResults(section) {
  return unpack(section.querySelector("script.results"), (data) => {
    const total = data.chroms.reduce((sum, [, first, last]) => sum + last - first, 0);
    const gap = Math.max(total * (data.chroms.length < 8 ? 0.02 : 0.004), 4000);
    let length = 0;
    const chroms = data.chroms.map(([name, first, last]) => {
      const chrom = { name, first, last, offset: length + gap / 2 - first };
      length += last - first + gap;
      return chrom;
    });
    const series = data.series.map((own) => {
      const { scan, method, test } = own;
      const points = own.unit.map((unit, row) => {
        const [chrom, start] = [chroms[own.chrom[row]], own.start[row]];
        const end = start + own.span[row];
        const place = chrom.offset + (start + end) / 2;
        return { unit, scan, method, test, chrom: chrom.name, start, end, place, value: own.value[row], doubt: own.doubt[row] };
      });
      // The page has every result above the floor.
      return { scan, method, test, points, floor: own.is_whole ? 0 : own.value[own.best - 1] };
    });
    return { ...data, series, length, chroms: new Map(chroms.map((chrom) => [chrom.name, chrom])) };
  });
}

function overlap(one, other) {
  return one.chrom === other.chrom && one.start <= other.end && other.start <= one.end;
}

function pText(value) {
  if (value <= 3) return (10 ** -value).toPrecision(2);
  const exponent = Math.ceil(value);
  const [mantissa, carry] = (10 ** (exponent - value)).toExponential(1).split("e");
  return `${mantissa}e${Number(carry) - exponent}`;
}

function placeText({ chrom, start, end }) {
  const [first, last] = [start, end].map((position) => Math.round(position).toLocaleString("en"));
  return first === last ? `${chrom}:${first}` : `${chrom}:${first}–${last}`;
}

// Names come from users' files, so they only ever enter the page as text.
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}
