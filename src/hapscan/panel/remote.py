"""Reading a file over HTTP or FTP, from its start or from where an earlier try stopped."""

import ftplib
import re
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from typing import NamedTuple

from hapscan.base.errors import InputError

TIMEOUT_SECONDS = 120

_PASSING_HTTP_ERRORS = (408, 425, 429)
_ABSENT_HTTP_ERRORS = (403, 404, 410)  # S3 answers 403 to those who may not list the bucket.
_ABSENT_FTP_ERROR = "550"


class AbsentFileError(InputError):
    """The server has no such file, or will not say whether it has."""


class Version(NamedTuple):
    """What a server tells of a file, by which a change to it is noticed."""

    size: int | None = None
    tag: str | None = None  # Its ETag or its date.


class Reply(NamedTuple):
    read: Callable[[int], bytes]
    start: int  # Where in the file the reading begins.
    version: Version
    shows_cuts: bool  # Whether a dropped connection can be told from the end of the file.


def open_remote(url: str, start: int, known: Version) -> AbstractContextManager[Reply]:
    """The file from byte `start` if it is still the `known` one and the server can do that, else from 0."""
    parts = urllib.parse.urlsplit(url)
    has_proxy = "ftp" in urllib.request.getproxies() and not urllib.request.proxy_bypass(parts.netloc)
    return (_over_ftp if parts.scheme == "ftp" and not has_proxy else _over_http)(url, start, known)


def _refusal(url: str, reason: Exception, is_absent: bool) -> InputError:
    kind = AbsentFileError if is_absent else InputError
    return kind(f"{url}: {reason}. Check the address, or set `reference.base_url` to a mirror.")


@contextmanager
def _over_http(url: str, start: int, known: Version) -> Iterator[Reply]:
    address = urllib.parse.quote(url, safe="%/:=&?~#+!$,;'@()*[]")
    request = urllib.request.Request(address, headers={"Range": f"bytes={start}-"} if start else {})
    try:
        response = urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS)
    except urllib.error.HTTPError as error:
        error.close()
        if error.code >= 500 or error.code in _PASSING_HTTP_ERRORS:
            raise
        if not start:
            raise _refusal(url, error, error.code in _ABSENT_HTTP_ERRORS) from None
    else:
        with response:
            headers, tag = response.headers, response.headers["ETag"] or response.headers["Last-Modified"]
            if not start or response.status != 206:
                size = _number(headers["Content-Length"])
                is_chunked = "chunked" in headers.get("Transfer-Encoding", "").lower()
                yield Reply(response.read1, 0, Version(size, tag), is_chunked or size is not None)
                return
            part = re.fullmatch(rf"bytes {start}-\d+/(\d+)", headers.get("Content-Range", ""))
            if part and Version(int(part[1]), tag) == known:
                yield Reply(response.read1, start, known, True)
                return
    # The range was refused, or is of another file.
    with _over_http(url, 0, known) as whole:
        yield whole


@contextmanager
def _over_ftp(url: str, start: int, known: Version) -> Iterator[Reply]:
    """urllib's own FTP cannot resume, and hides the server's codes in its messages."""
    parts, unquote = urllib.parse.urlsplit(url), urllib.parse.unquote
    folder, _, name = unquote(parts.path.removeprefix("/")).rpartition("/")
    try:
        with closing(ftplib.FTP(timeout=TIMEOUT_SECONDS)) as server:
            server.connect(parts.hostname or "", parts.port or ftplib.FTP_PORT)
            server.login(unquote(parts.username or ""), unquote(parts.password or ""))
            if folder:
                server.cwd(folder)
            server.voidcmd("TYPE I")
            version = Version(_number(_answer(server, f"SIZE {name}")), _answer(server, f"MDTM {name}"))
            if not (start and version == known and _answer(server, "REST 0") is not None):
                start = 0
            data, announced = server.ntransfercmd(f"RETR {name}", start or None)
            with data:
                yield Reply(data.recv, start, version._replace(size=version.size or announced), True)
            server.voidresp()
    except ftplib.error_perm as error:
        raise _refusal(url, error, str(error).startswith(_ABSENT_FTP_ERROR)) from None
    except ftplib.Error as error:
        raise OSError(str(error)) from error


def _number(text: str | None) -> int | None:
    return int(text) if text and text.isdecimal() else None


def _answer(server: ftplib.FTP, command: str) -> str | None:
    """None from a server that lacks the command."""
    with suppress(ftplib.error_perm):
        return server.sendcmd(command)[4:].strip()
    return None
