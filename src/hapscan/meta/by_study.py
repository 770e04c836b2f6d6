"""Each study's estimate at a locus's lead, in the pooled unit's terms."""

import numpy as np
import pandas as pd

from hapscan.engine.numerics.tails import normal_tails
from hapscan.meta.analysis import PooledAnalysis
from hapscan.meta.fits import gather
from hapscan.meta.pooling import Estimates, pool
from hapscan.meta.rows import INTERACTION, MAIN, PooledBlock
from hapscan.meta.stream import SCANS, WINDOWS
from hapscan.report.loci import Locus

BY_STUDY_COLUMNS = (
    *("locus", "chrom", "start", "end", "unit", "method", "model", "term", "baseline"),
    *("study", "n", "beta", "se", "p"),
)


def estimates_by_study(analysis: PooledAnalysis, locus: Locus) -> pd.DataFrame:
    """The main effects and the interactions. They are missing where a study cannot estimate them."""
    lead, matcher = locus.lead, analysis.matcher
    method, windows = list(matcher.methods).index(lead["method"]), lead["scan"] == SCANS[WINDOWS]
    fits = gather(analysis.tables.at(locus.chrom, int(lead["start"])), method, windows, matcher.model)
    units, candidates = matcher.match(method, windows, fits), []
    for block in units.blocks(matcher.model):
        for k in range(len(block.fits)):
            one = block.of_unit(k)
            pooled = PooledBlock(matcher, units, one)
            for row in pooled.test_rows():
                if all((row[key] == lead[key]).all() for key in ("end", "unit", "test")):
                    gap = np.nan_to_num(np.abs(row["statistic"] - lead["statistic"]).item(), nan=np.inf)
                    candidates.append((gap, pooled, one))
    _, pooled, block = min(candidates, key=lambda found: found[0])  # The alleles of a site may share an ID.

    parts, effects = [], list(pooled.effect_rows())
    site = {key: lead[key] for key in ("chrom", "start", "end", "unit", "method")} | {"locus": locus.number}
    for test, named in zip((MAIN, INTERACTION), effects[::2], strict=False):
        # Pooling a study by itself expresses its estimates in the pooled terms.
        alone = pool(Estimates(*(values.swapaxes(0, 1) for values in pooled.estimates(test)))).fixed
        for k in np.flatnonzero(block.fits[0] >= 0).tolist():
            beta, se = alone.beta[k], np.sqrt(alone.variance[k])
            columns = {
                "model": named["model"].item(),
                "term": named["term"][0],
                "baseline": named["baseline"].item(),
            }
            columns |= {"study": analysis.studies[k].label, "n": fits.units["n"][block.fits[0, k]]}
            parts.append(
                pd.DataFrame(site | columns | {"beta": beta, "se": se, "p": normal_tails(beta / se)})
            )
    return pd.concat(parts, ignore_index=True)
