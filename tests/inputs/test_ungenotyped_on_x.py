"""On X, a subject without genotypes needs a sex as much as the others do."""

import numpy as np
import pytest
from families import config_of, write_study
from input_files import write_rows

from hapscan.pipeline.validation import validate


@pytest.mark.parametrize(("chrom", "is_warned"), [("X", True), ("2", False)])
def test_those_without_a_sex_are_counted_in_a_warning(tmp_path, chrom, is_warned):
    write_study(tmp_path, np.random.default_rng(1).binomial(2, 0.4, (60, 40)))
    sites = [line.split() for line in (tmp_path / "study.bim").read_text().splitlines()]
    write_rows(tmp_path / "study.bim", [(chrom if site[0] == "2" else "1", *site[1:]) for site in sites])
    write_rows(tmp_path / "table", [("IID", "case"), *((f"s{k}", k % 2) for k in range(100))])
    warnings = validate(config_of(tmp_path, {"ungenotyped": "include", "relatives": "ignore"})).warnings
    assert any("60 subjects without genotypes have no sex" in text for text in warnings) == is_warned
