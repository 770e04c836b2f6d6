"""The step that downloads what the study's chromosomes need of a remote panel."""

from hapscan.base.caches import user_cache
from hapscan.base.layout import read_json
from hapscan.formats.atomic import write_json
from hapscan.panel.fetch_panel import fetch_panel
from hapscan.pipeline import keys
from hapscan.pipeline.request import Request


def download_panel(request: Request) -> None:
    reference = request.configuration.reference
    assert reference is not None
    chromosomes = read_json(request.planning("study"))["chromosomes"]
    panel = fetch_panel(reference, chromosomes, reference.cache or user_cache() / "panels")
    write_json(
        request.planning("download"),
        {
            "references": {chrom: local.model_dump(mode="json") for chrom, local in panel.references.items()},
            "checksums": {str(path): keys.checksum(request.layout, path) for path in panel.urls},
            "urls": {str(path): url for path, url in panel.urls.items()},
            "warnings": panel.warnings,
        },
    )
