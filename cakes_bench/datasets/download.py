"""Downloads that resume after a break, and get their final name only once they are whole and readable."""

import gzip
import re
import time
import zlib
from functools import partial
from pathlib import Path

import httpx

from cakes_bench.common import terminal
from cakes_bench.common.errors import InputError
from cakes_bench.common.locks import Confirm, holding
from cakes_bench.common.machine import package_version
from cakes_bench.formats import ReadOptions, survey_files

RETRY_PAUSES = (1.0, 2.0, 4.0, 8.0)  # seconds; an attempt that gets further than any before it starts them afresh
_TIMEOUT_SECONDS = 30.0
_WORTH_RETRYING = {408, 425, 429, 500, 502, 503, 504}


class _Retry(Exception):
    pass


class _Refused(Exception):
    pass


def download(url: str, target: Path, expected_size: int | None = None) -> None:
    part = target.with_name(f"{target.name}.part")
    try:
        waiting = partial(terminal.say, f"Waiting for another command to fetch {target.name}")
        with holding(target.with_name(f"{target.name}.lock"), waiting, terminal.say) as confirm:
            if target.is_file():  # another run fetched it while this one waited
                return
            _transfer_with_retries(url, part, target.name, confirm)
            confirm()
            part.replace(target)
            _discard(part)
    except (_Retry, _Refused, httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise InputError(f"cannot download {url} ({cause}); fetch it another way and save it as {target}") from error
    if expected_size not in (None, target.stat().st_size):
        terminal.say(
            f"{target.name} has {target.stat().st_size:,} bytes, where the published file has {expected_size:,}"
        )


def _client() -> httpx.Client:
    agent = f"Mozilla/5.0 (compatible; cakes-bench/{package_version('cakes-bench')})"
    headers = {"User-Agent": agent, "Accept-Encoding": "identity"}
    try:
        return httpx.Client(headers=headers, timeout=_TIMEOUT_SECONDS, follow_redirects=True)
    except (ImportError, ValueError, httpx.InvalidURL) as error:  # its message could show the proxy's password
        raise _Refused("a proxy in the environment cannot be used; for SOCKS, `pip install socksio`") from error


def _transfer_with_retries(url: str, part: Path, name: str, confirm: Confirm) -> None:
    failures, furthest = 0, _size(part)
    terminal.say(f"Downloading {url}")
    with _client() as client:
        while True:
            try:
                resumed = _transfer(client, url, part, confirm)
                return _check(part, name, resumed)
            except httpx.UnsupportedProtocol:
                raise
            except (_Retry, httpx.TransportError) as error:
                if _size(part) > furthest:
                    failures, furthest = 0, _size(part)
                if failures == len(RETRY_PAUSES):
                    raise
                terminal.say(f"Retrying: {error}")
                time.sleep(RETRY_PAUSES[failures])
                failures += 1


def _transfer(client: httpx.Client, url: str, part: Path, confirm: Confirm) -> bool:
    """Bring `part` up to the whole file. Return whether it still holds bytes from an earlier attempt."""
    held, validator = _size(part), _validator_path(part)
    headers = {"Range": f"bytes={held}-"} if held else {}
    if held and validator.is_file():
        headers["If-Range"] = validator.read_text()  # a file that has changed since is sent whole
    with client.stream("GET", url, headers=headers) as response:
        confirm()
        if response.status_code == httpx.codes.REQUESTED_RANGE_NOT_SATISFIABLE and held:
            return True  # nothing is left to send; the check decides whether the file is whole
        if not response.is_success:
            problem = _Retry if response.status_code in _WORTH_RETRYING else _Refused
            raise problem(f"HTTP {response.status_code} {response.reason_phrase}")
        start, total = _extent(response)
        if start not in (0, held):
            _discard(part)
            raise _Retry("the server sent the wrong part of the file")
        if start == 0:
            _discard(part)
            if (tag := response.headers.get("ETag", "")).startswith('"'):
                validator.write_text(tag)
        _append(response, part, total, confirm)
    if total is not None and _size(part) < total:
        raise _Retry("the transfer ended early")
    return start > 0


def _extent(response: httpx.Response) -> tuple[int, int | None]:
    """Where in the file the response starts, and the file's whole size if the server gives it."""
    if response.status_code == httpx.codes.PARTIAL_CONTENT:
        found = re.fullmatch(r"bytes (\d+)-\d+/(\d+)?\*?", response.headers.get("Content-Range", ""))
        return (int(found[1]), int(found[2]) if found[2] else None) if found else (-1, None)
    length = response.headers.get("Content-Length", "")
    return 0, int(length) if length.isdigit() else None


def _append(response: httpx.Response, part: Path, total: int | None, confirm: Confirm) -> None:
    with part.open("ab") as file, terminal.working("Fetching", total, "bytes") as advance:
        advance(_size(part))
        for piece in response.iter_raw():
            confirm()
            advance(file.write(piece))


def _check(part: Path, name: str, resumed: bool) -> None:
    """Discard the download and raise, unless it is readable. It may be an error page, or cut off."""
    try:
        if name.endswith(".gz"):
            with gzip.open(part) as stream:
                while stream.read(1 << 24):
                    pass
        else:
            survey_files([part], ReadOptions(format="hdf5"))
    except (InputError, gzip.BadGzipFile, EOFError, zlib.error) as error:
        _discard(part)
        cause = str(error).removeprefix(f"{part}: ")
        raise (_Retry if resumed else _Refused)(f"what arrived is not the data set: {cause}") from error


def _validator_path(part: Path) -> Path:
    return part.with_name(f"{part.name}.etag")


def _discard(part: Path) -> None:
    part.unlink(missing_ok=True)
    _validator_path(part).unlink(missing_ok=True)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
