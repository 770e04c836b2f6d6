import gzip

import pytest

from hapscan.base.errors import InputError
from hapscan.formats.genes import read_genes
from hapscan.report.loci import nearest_genes

GENES = [["15", 101, 200, "CHRNA5"], ["15", 180, 300, "CHRNA3"], ["X", 11, 20, "AR"]]
FILES = {
    "bed": "track name=genes\nchr15\t100\t200\tCHRNA5\t0\t+\n"
    "chr15\t179\t300\tCHRNA3\t0\t-\nchrX\t10\t20\tAR\t0\t+\n",
    "bed of transcripts, with a header": "chrom start end name\r\n15 100 150 CHRNA5\r\n15 120 200 CHRNA5\r\n"
    "23 10 20 AR\r\n15 179 300 CHRNA3\r\n",
    "bed of nine columns": "".join(
        f"{c}\t{a - 1}\t{b}\t{name}\t0\t+\t{a}\t{b}\t0\n" for c, a, b, name in GENES
    ),
    "gtf of exons": "#!genome-build GRCh37\n"
    + "".join(
        f'chr{chrom}\tx\texon\t{place}\t{place}\t.\t+\t.\tgene_id "G{name}"; gene_name "{name}";\n'
        for chrom, *ends, name in GENES
        for place in ends
    ),
    "refseq gff3": "##gff-version 3\nNC_000015.9\tx\tregion\t1\t900\t.\t+\t.\tID=r;Name=15\n"
    "NC_000015.9\tx\tgene\t101\t200\t.\t+\t.\tID=g1;Name=CHRNA5\n"
    "NC_000015.9\tx\tmRNA\t101\t200\t.\t+\t.\tID=t1;Name=NM_1\n"
    "NC_000015.9\tx\tgene\t180\t300\t.\t-\t.\tID=g2;Name=CHRNA3\n"
    "NC_000023.10\tx\tgene\t11\t20\t.\t+\t.\tID=g3;Name=AR\n##FASTA\n>15\nACGT\n",
}


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_format_gives_the_same_genes(tmp_path, kind, pack):
    (tmp_path / "genes").write_bytes(pack(FILES[kind].encode()))
    assert read_genes(tmp_path / "genes").to_numpy().tolist() == GENES


def test_distant_copies_of_a_name_stay_apart(tmp_path):
    (tmp_path / "genes").write_text("1\t0\t10\tY_RNA\n1\t9000\t9010\tY_RNA\n1\t5000\t5100\tREAL\n")
    assert nearest_genes(read_genes(tmp_path / "genes"), "1", 4000, 4000) == (["REAL"], 1001)


@pytest.mark.parametrize(
    ("place", "found"),
    [
        (("15", 100, 100), (["CHRNA5"], 1)),
        (("15", 101, 101), (["CHRNA5"], 0)),
        (("15", 50, 180), (["CHRNA5", "CHRNA3"], 0)),
        (("15", 350, 400), (["CHRNA3"], 50)),
        (("7", 150, 150), ([], None)),
    ],
)
def test_nearest_genes(tmp_path, place, found):
    (tmp_path / "genes").write_text(FILES["bed"])
    assert nearest_genes(read_genes(tmp_path / "genes"), *place) == found


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\t5\t9\n", "line 1: has 3 fields"),
        ("1\t5\t9\tA\n1\t9\t5\tB\n", "line 2: '9' to '5' is not a range"),
        ("A\tchr1\t5\t9\n", "line 1: 'chr1' to '5' is not a range"),
        ("# nothing\n", "holds no named gene"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    (tmp_path / "genes").write_text(text)
    with pytest.raises(InputError, match=message):
        read_genes(tmp_path / "genes")
