"""Panels whose positions are not the study's."""

from dataclasses import replace

import pandas as pd
import pytest
from input_files import panel_store, study_store, write_bed
from test_panel_alignment import draw

from hapscan.base.errors import InputError
from hapscan.config.reference import Reference
from hapscan.panel.align import align_panel
from hapscan.panel.extract import extract_panel


def moved(study, step, name="{id}"):
    sites = [
        (chrom, name.format(id=id, pos=pos + step), pos + step, *rest)
        for chrom, id, pos, *rest in study.sites
    ]
    return replace(study, sites=sites)


def aligned(study, panel, folder):
    own = study_store(write_bed(study, folder / "study"), "7")
    summary = align_panel(
        own, panel_store(write_bed(panel, folder / "panel"), "7"), folder / "out", folder / "tsv"
    )
    variants = extract_panel(folder / "out", 1, 10**9, own.variants()["id"]).variants
    return summary, variants, pd.read_csv(folder / "tsv", sep="\t")


@pytest.mark.parametrize("name", ["{id}", "7:{pos}", "."])
@pytest.mark.parametrize(("step", "word"), [(-1, "below"), (1, "above")])
def test_a_panel_that_is_one_base_off_is_shifted(tmp_path, step, word, name):
    study, panel = draw(1, [0.3] * 8).part([0, 1, 3, 4, 6, 7]), draw(2, [0.3] * 8).with_site(7, alt="GT")
    summary, variants, report = aligned(study, moved(panel, step, name), tmp_path)
    assert list(variants["pos"]) == list(range(10_000, 80_000, 10_000))
    assert list(variants["study_id"]) == ["rs0", "rs1", "", "rs3", "rs4", "", "rs6"]
    assert not variants["approximate"].any()
    assert report.set_index("id").loc["rs7", "status"] == "panel_indel"
    (warning,) = summary["warnings"]
    assert f"one base {word} the study's" in warning
    assert (summary["other_build"], summary["offset"]) == (False, -step)


def test_neighbours_in_a_dense_panel_are_no_offset(tmp_path):
    panel, study = draw(2, [0.3] * 20), draw(1, [0.3] * 40)
    panel.sites = [("7", ".", 100 + row, "A", "G") for row in range(20)]
    places = [*range(101, 119, 2), *range(1000, 1031)]
    study.sites = [("7", f"chip{place}", place, "A", "G") for place in places]
    summary = aligned(study, panel, tmp_path)[0]
    assert (summary["offset"], summary["aligned"]) == (0, 9)


@pytest.mark.parametrize(
    ("own", "theirs", "advice"),
    [("{id}", ".", "the panel has no rs IDs"), ("chip{pos}", "{id}", "give the study rs IDs")],
)
def test_advice_on_another_build_names_the_file_that_lacks_ids(tmp_path, own, theirs, advice):
    with pytest.raises(InputError, match=f"different genome builds: {advice}"):
        aligned(moved(draw(1, [0.3] * 8), 0, own), moved(draw(2, [0.3] * 8), 77, theirs), tmp_path)


def test_a_preset_without_ids_must_be_on_the_studys_build():
    preset = {"preset": "1000g-grch37", "population": "EUR"}
    with pytest.raises(ValueError, match="`genome_build` is GRCh38. Choose preset 1000g-grch38, or set"):
        Reference(**preset).check_build("GRCh38")
    Reference(**preset).check_build("GRCh37")
    Reference(**preset, chain="hg19ToHg38.over.chain.gz").check_build("GRCh38")
    Reference(preset="hapmap", population="CEU").check_build("GRCh38")
