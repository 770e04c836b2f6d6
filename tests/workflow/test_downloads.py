import gzip
import hashlib
import json

import pytest

from hapscan.base.errors import InputError
from hapscan.base.presets import PRESETS
from hapscan.config.load import parse_config
from hapscan.config.reference import Reference
from hapscan.panel.fetch import fetch, record_path
from hapscan.panel.fetch_panel import fetch_panel

CONTENT = gzip.compress(b"".join(b"rs%d A/C\n" % number for number in range(500)))


def test_a_file_is_fetched_once_and_its_checksum_recorded(mirror, tmp_path):
    mirror.files["/a/panel.gz"] = CONTENT
    path = fetch(f"{mirror.url}/a/panel.gz", tmp_path)
    path.touch()
    assert fetch(f"{mirror.url}/a/panel.gz", tmp_path) == path
    assert path.read_bytes() == CONTENT
    assert mirror.requests == ["/a/panel.gz"]
    assert json.loads(record_path(path).read_text())["sha256"] == hashlib.sha256(CONTENT).hexdigest()


def test_a_damaged_copy_is_fetched_again(mirror, tmp_path):
    mirror.files["/panel.gz"] = CONTENT
    fetch(f"{mirror.url}/panel.gz", tmp_path).write_bytes(CONTENT[:-1])
    assert fetch(f"{mirror.url}/panel.gz", tmp_path).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("name", "fault"), [("a.gz", "busy"), ("a.txt", "cut"), ("a.gz", "cut, with no length"), ("a.gz", "page")]
)
def test_a_fault_is_retried_and_never_leaves_a_file(mirror, tmp_path, name, fault):
    mirror.files[f"/{name}"] = CONTENT
    mirror.faults = [fault] * 5
    with pytest.raises(InputError, match="no download after 3 tries"):
        fetch(f"{mirror.url}/{name}", tmp_path)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    assert fetch(f"{mirror.url}/{name}", tmp_path).read_bytes() == CONTENT
    assert len(mirror.requests) == 6


def test_a_missing_file_is_not_retried(mirror, tmp_path):
    with pytest.raises(InputError, match=r"absent\.gz.*404"):
        fetch(f"{mirror.url}/absent.gz", tmp_path)
    assert len(mirror.requests) == 1


def test_the_hapmap_preset_fetches_the_needed_chromosomes_and_the_pedigree(mirror, tmp_path):
    dump = "/genotypes/2010-08_phaseII+III/forward/genotypes_chr{}_YRI_r28_nr.b36_fwd.txt.gz"
    needed = ["/genotypes/2010-05_phaseIII/relationships_w_pops_041510.txt", dump.format(7), dump.format("X")]
    mirror.files = dict.fromkeys([*needed, dump.format(8)], CONTENT)
    reference = Reference(preset="hapmap", population="YRI", base_url=mirror.url + "/")
    panel = fetch_panel(reference, ["7", "X", "MT"], tmp_path)
    assert mirror.requests == needed
    assert list(panel.references) == ["7", "X"]
    assert panel.references["7"].genotypes.endswith("genotypes_chr7_YRI_r28_nr.b36_fwd.txt.gz")
    assert "chromosome MT" in panel.warnings[0]


@pytest.mark.parametrize(("name", "x_version"), [("1000g-grch37", "v1c"), ("1000g-grch38", ".v2.")])
def test_a_continent_of_1000_genomes_stands_for_its_populations(mirror, tmp_path, name, x_version):
    preset = PRESETS[name]
    paths = [preset.pedigree, preset.genotypes("22", ""), preset.genotypes("X", "")]
    mirror.files = {f"/{path}": CONTENT for path in paths}
    panel = fetch_panel(Reference(preset=name, population="EUR", base_url=mirror.url), ["22", "X"], tmp_path)
    assert panel.references["22"].populations == ("CEU", "FIN", "GBR", "IBS", "TSI")
    assert x_version in panel.references["X"].genotypes
    assert x_version not in panel.references["22"].genotypes


def test_a_remote_bed_brings_its_companions(mirror, tmp_path):
    mirror.files = dict.fromkeys(["/p.2.bed", "/p.2.bim", "/p.2.fam.gz"], CONTENT)
    reference = Reference(genotypes=mirror.url + "/p.{chrom}.bed")
    panel = fetch_panel(reference, ["2"], tmp_path)
    assert sorted(path.name for path in panel.urls) == ["p.2.bed", "p.2.bim", "p.2.fam.gz"]
    assert len({path.parent for path in panel.urls}) == 1
    mirror.requests.clear()
    fetch_panel(reference, ["2"], tmp_path)
    assert not mirror.requests


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ({"preset": "hapmap"}, "needs a `population`. Choose from ASW, CEU"),
        ({"preset": "hapmap", "population": "EUR"}, "lacks 'EUR'"),
        ({"preset": "hapmap", "population": "CEU,TSI"}, "Choose one"),
        ({"preset": "hapmap", "population": "CEU", "genotypes": "a.bed"}, "not both"),
        ({"preset": "hapmap", "population": "CEU", "base_url": "mirror"}, "must start with"),
        ({"genotypes": "a.bed", "base_url": "http://127.0.0.1"}, "mirror of a preset"),
    ],
)
def test_a_reference_that_names_no_single_panel_is_refused(tmp_path, reference, message):
    with pytest.raises(InputError, match=message):
        parse_config(
            {"genotypes": "s.bed", "analyses": {"a": {"outcome": "y"}}, "reference": reference}, tmp_path
        )
