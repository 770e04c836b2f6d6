"""Under `--sdm conda` the jobs have other libraries than the program that starts them."""

from hapscan.pipeline import keys
from hapscan.pipeline.request import Request


def in_conda(request: Request) -> Request:
    """The same request, with keys that follow the libraries of the conda environment."""
    code = keys.scan_code(in_conda=True)
    if code == request.code:
        return request
    return request.model_copy(update={"code": code, "scan_key": keys.key_of(request.scan_key, code)})


def as_planned(request: Request) -> Request:
    """`request` or its conda twin, whichever has a plan. It is for commands that start no jobs."""
    twin = in_conda(request)
    return twin if twin.planning("plan").exists() else request
