"""The lead of a locus fitted again in full, for the tables that need more than its genetic coefficients."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from hapscan.engine.analysis.contrasts import contrasts
from hapscan.engine.analysis.cross_table import carriage_of, cross_table
from hapscan.engine.analysis.fit import fit_units
from hapscan.pipeline.chunks import ChunkReader
from hapscan.pipeline.locus_units import rebuild
from hapscan.report.closeups import Closeup
from hapscan.report.measures import measure_of
from hapscan.report.tables import Row
from hapscan.scan.setup import design_of, remedies_of
from hapscan.study.subjects import Subjects


def effect_rows(
    closeup: Closeup, reader: ChunkReader, subjects: Subjects, reference_levels: Mapping[str, str]
) -> Iterator[Row]:
    locus, analysis = closeup.locus, reader.analysis
    ((name, _, unit, sample),) = rebuild(locus.hits.head(1), reader, subjects, analysis)
    design, remedies = design_of(analysis), replace(remedies_of(analysis), exact_below=1.0)
    results = fit_units(sample, design, [unit], [locus.lead["method"]], remedies, with_details=True)
    table = cross_table(sample, design, carriage_of(unit, sample), reference_levels)
    shared = {
        "locus": locus.number,
        "unit": name,
        "method": locus.lead["method"],
        "baseline": unit.baseline,
        "measure": measure_of(analysis).name,
        "fit": results.fits.kind[0],
    }
    for row in contrasts(table, results.details[0].coefficients):
        yield shared | row._asdict()
