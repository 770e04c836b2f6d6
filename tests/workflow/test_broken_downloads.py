"""Servers that hide, drop or change their files, and what is then left in the cache."""

import hashlib
import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from loopback import FtpMirror

from hapscan.base.errors import InputError
from hapscan.config.reference import Reference
from hapscan.formats.bgzf import write_bgzf
from hapscan.panel.fetch import cached_path, fetch, record_path
from hapscan.panel.fetch_panel import fetch_panel

TEXT = b"0 1\n" * 256


@pytest.fixture(params=["http", "ftp"])
def server(request, mirror):
    if request.param == "http":
        yield mirror
        return
    with FtpMirror() as own:
        threading.Thread(target=own.serve_forever, args=(0.01,), daemon=True).start()
        yield own
        own.shutdown()


@pytest.fixture
def bgzip(tmp_path_factory):
    """Two equal blocks, and the end marker."""
    path = tmp_path_factory.mktemp("packed") / "a.gz"
    with write_bgzf(path) as writer:
        writer.write(b"0 1\n" * (0xFF00 // 2))
    return path.read_bytes()


def names(cache):
    return sorted(path.name for path in cache.glob("*/*"))


def fetched(url, cache):
    return sorted(path.name for path in fetch_panel(Reference(genotypes=url), ["22"], cache).urls)


@pytest.mark.parametrize("absent", [403, 410, "page"])
def test_a_guessed_name_that_is_refused_is_absent(mirror, tmp_path, absent):
    mirror.files, mirror.absent = dict.fromkeys(["/p22.hap", "/p22.legend.gz", "/p22.samples"], TEXT), absent
    assert fetched(mirror.url + "/p{chrom}.hap", tmp_path) == ["p22.hap", "p22.legend.gz", "p22.samples"]
    assert len(mirror.requests) == len(set(mirror.requests))


def test_an_absent_file_is_asked_for_once(server, tmp_path):
    server.files = dict.fromkeys(["/a b/p.bed", "/a%20b/p.bed"], TEXT)
    with pytest.raises(InputError, match=r"gave none of p\.bim, p\.bim\.gz.*p\.fam"):
        fetched(server.url + "/a b/p.bed", tmp_path)
    with pytest.raises(InputError, match=r"q\.vcf: .*(404|550).*Check the address"):
        fetch(server.url + "/q.vcf", tmp_path)
    assert len(server.requests) == len(set(server.requests))
    assert names(tmp_path) == [".p.bed.json", "p.bed"]


def test_companions_and_presets_keep_the_query(mirror, tmp_path):
    query = "?token=a/b%2B&x=1.vcf"
    mirror.files = {f"/d/p.{ending}{query}": TEXT for ending in ("bed", "bim", "fam")}
    assert fetched(f"{mirror.url}/d/p.bed{query}", tmp_path) == ["p.bed", "p.bim", "p.fam"]
    assert len(list(tmp_path.iterdir())) == 1
    with pytest.raises(InputError, match="404"):
        fetch_panel(
            Reference(preset="hapmap", population="CEU", base_url=f"{mirror.url}/d/{query}"), [], tmp_path
        )
    assert mirror.requests[-1] == f"/d/genotypes/2010-05_phaseIII/relationships_w_pops_041510.txt{query}"


@pytest.mark.parametrize("name", ["a.vcf.gz", "a.bcf", "download"])
def test_bgzip_cut_between_blocks_is_not_cached(server, tmp_path, bgzip, name):
    server.files[f"/{name}"] = bgzip[: (len(bgzip) - 28) // 2]
    with pytest.raises(InputError, match="3 tries.*cut short"):
        fetch(f"{server.url}/{name}", tmp_path)
    assert not names(tmp_path)


def test_text_of_unknown_length_is_fetched_until_two_copies_agree(mirror, tmp_path):
    mirror.files["/a.vcf"], mirror.faults = TEXT, ["cut, with no length"] + ["no length"] * 5
    assert fetch(f"{mirror.url}/a.vcf", tmp_path).read_bytes() == TEXT
    assert len(mirror.requests) == 3


@pytest.mark.parametrize("is_cut", [False, True])
def test_a_cache_of_the_first_release_is_used_unless_its_file_is_cut(mirror, tmp_path, bgzip, is_cut):
    url, content = f"{mirror.url}/d/a.gz", bgzip[: -28 if is_cut else None]
    path = tmp_path / hashlib.sha256(f"{mirror.url}/d?".encode()).hexdigest()[:12] / "a.gz"
    path.parent.mkdir()
    path.write_bytes(content)
    record = {"url": url, "bytes": len(content), "sha256": hashlib.sha256(content).hexdigest(), "stamp": []}
    path.with_name(".a.gz.json").write_text(json.dumps(record))
    mirror.files["/d/a.gz"] = bgzip
    assert fetch(url, tmp_path) == path
    assert (path.read_bytes(), len(mirror.requests)) == (bgzip, is_cut)


def test_a_download_that_advances_goes_on_past_the_limit_of_tries(server, tmp_path):
    server.files["/a"], server.faults, server.resumes = TEXT, ["cut"] * 4, True
    assert fetch(f"{server.url}/a", tmp_path).read_bytes() == TEXT
    assert server.starts == [0, 512, 768, 896, 960]
    assert names(tmp_path) == [".a.json", "a"]


def test_a_server_that_cannot_resume_starts_again(server, tmp_path):
    server.files["/a"], server.faults = TEXT, ["cut", "cut"]
    assert fetch(f"{server.url}/a", tmp_path).read_bytes() == TEXT
    assert server.starts == [0, 0, 0]


@pytest.mark.parametrize("later", [TEXT, TEXT[::-1], TEXT[:100]], ids=["same", "changed", "shorter"])
def test_the_next_run_resumes_only_the_same_file(server, tmp_path, later):
    server.files["/a"], server.faults, server.resumes = TEXT, ["cut", "busy", "busy"], True
    with pytest.raises(InputError, match="run again to go on from byte 512"):
        fetch(f"{server.url}/a", tmp_path)
    server.files["/a"] = later
    assert fetch(f"{server.url}/a", tmp_path).read_bytes() == later
    assert server.starts[-1] == (512 if later == TEXT else 0)
    assert names(tmp_path) == [".a.json", "a"]


def test_what_killed_runs_left_is_removed(mirror, tmp_path):
    mirror.files["/a.vcf"] = TEXT
    folder = cached_path(f"{mirror.url}/a.vcf", tmp_path).parent
    folder.mkdir()
    for name in (
        ".partial-0123abcd-a.vcf",
        ".partial-of-a.vcf",
        ".a.vcf.lock",
        ".partial-of-old",
        ".partial-of-new",
    ):
        (folder / name).write_text("left")
    os.utime(folder / ".partial-of-old", (0, 0))
    fetched(f"{mirror.url}/a.vcf", tmp_path)
    assert names(tmp_path) == [".a.vcf.json", ".partial-of-new", "a.vcf"]
    assert (folder / "a.vcf").read_bytes() == TEXT


def test_simultaneous_runs_share_one_download(mirror, tmp_path):
    mirror.files["/a"] = TEXT
    with ThreadPoolExecutor(6) as pool:
        (path,) = set(pool.map(fetch, [f"{mirror.url}/a"] * 6, [tmp_path] * 6))
    assert (path.read_bytes(), len(mirror.requests)) == (TEXT, 1)
    assert names(tmp_path) == [record_path(path).name, "a"]


def test_a_cache_that_cannot_be_written_is_named(mirror, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write to the cache.*reference.cache"):
        fetch(f"{mirror.url}/a", tmp_path / "file")
    assert not mirror.requests
