import gzip
import io
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import h5py
import numpy as np
import pytest

from cakes_bench.common.errors import InputError
from cakes_bench.datasets import download as downloading
from cakes_bench.datasets.catalogue import CATALOGUE, Hosted
from cakes_bench.datasets.data_folder import DataFolder

NAME = "glove-50-angular.hdf5"


def data_set(seed):
    content, rng = io.BytesIO(), np.random.default_rng(seed)
    with h5py.File(content, "w") as file:
        file.update(train=rng.random((500, 50), np.float32), test=rng.random((20, 50), np.float32))
        file.attrs["distance"] = "angular"
    return content.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append({"path": self.path, **self.headers})
        act = server.script.pop(0) if server.script else "serve"
        if isinstance(act, int) or "urllib" in self.headers["User-Agent"]:
            return self.send_error(act if isinstance(act, int) else 403)
        if act == "change":
            server.content = data_set(1)
        content, tag = server.content, f'"{hash(server.content)}"'
        ranged = "Range" in self.headers and act != "ignore-range" and self.headers.get("If-Range", tag) == tag
        start = int(self.headers["Range"].removeprefix("bytes=").rstrip("-")) if ranged else 0
        if start >= len(content):
            return self.send_error(416)
        self.send_response(206 if ranged else 200)
        if ranged:
            self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
        self.send_header("Content-Length", str(len(content) - start))
        self.send_header("ETag", tag)
        self.end_headers()
        self.wfile.write(content[start : start + 10_000] if act == "cut" else content[start:])
        return None

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(lab, monkeypatch):
    monkeypatch.setattr(downloading, "RETRY_PAUSES", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content, server.script, server.requests = data_set(0), [], []
        server.base = f"http://127.0.0.1:{server.server_port}"
        server.target = lab.data_folder.folder / NAME
        server.download = lambda: downloading.download(f"{server.base}/{NAME}", server.target)
        monkeypatch.setenv("CAKES_BENCH_MIRROR", f"{server.base}/sets/")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_fetch_downloads_from_the_mirror_once(lab, server, monkeypatch):
    monkeypatch.delenv("CAKES_BENCH_OFFLINE")
    for _ in range(2):
        assert lab.command("fetch", "glove-50-angular").stdout == f"{server.target}\n"
    assert server.target.read_bytes() == server.content
    assert [request["path"] for request in server.requests] == [f"/sets/{NAME}"]


def test_a_second_address_is_tried_under_the_usual_form_of_name(server):
    server.script, folder = [404], DataFolder(server.target.parent)
    folder.fetch(Hosted(NAME, f"{server.base}/138.1", other_url=f"{server.base}/138_1"))
    assert server.target.read_bytes() == server.content
    assert [request["path"] for request in server.requests] == [f"/138.1/{NAME}", f"/138_1/{NAME}"]
    assert server.requests[0]["User-Agent"].startswith("Mozilla/5.0 (compatible; cakes-bench/")


def test_a_set_that_nobody_hosts_comes_only_from_a_mirror(server):
    source = CATALOGUE["sift-256-hamming"].source
    assert "create_dataset.py" in DataFolder(server.target.parent).absence(source)
    assert DataFolder(server.target.parent, mirror=server.base).fetch(source)[0].read_bytes() == server.content


def test_offline_says_which_file_to_put_where(lab, server):
    result = lab.command("fetch", "glove-50-angular")
    assert result.exit_code == 2
    assert f"save {server.base}/sets/{NAME} as {server.target}" in result.stderr
    assert not server.requests


def test_breaks_are_resumed_for_as_long_as_there_is_progress(server):
    server.script = ["cut", 503, "cut", "cut", "cut"]
    server.download()
    assert server.target.read_bytes() == server.content
    assert [request.get("Range") for request in server.requests[-2:]] == ["bytes=30000-", "bytes=40000-"]
    assert not list(server.target.parent.glob("*.part*"))


@pytest.mark.parametrize("second", ["ignore-range", "change"])
def test_two_versions_of_a_file_are_never_joined(server, second):
    server.script = ["cut", second]
    server.download()
    assert server.target.read_bytes() == server.content


def test_a_later_run_resumes_what_a_failed_one_left(server):
    server.script = ["cut", 500, 500]
    with pytest.raises(InputError, match=f"HTTP 500.*save it as {server.target}"):
        server.download()
    assert not server.target.exists()
    server.download()
    assert server.requests[-1]["Range"] == "bytes=10000-"
    assert server.target.read_bytes() == server.content


@pytest.mark.parametrize("left", [b"junk" * 100, b"junk" * 100_000, data_set(0)], ids=["short", "long", "whole"])
def test_whatever_was_left_behind_ends_as_the_right_file(server, left):
    server.target.parent.mkdir()
    server.target.with_name(f"{NAME}.part").write_bytes(left)
    server.download()
    assert server.target.read_bytes() == server.content


@pytest.mark.parametrize("content", [b"<html>Sign in</html>", data_set(0)[:50_000]], ids=["page", "cut"])
def test_a_wrong_file_is_never_kept(server, content):
    server.content = content
    with pytest.raises(InputError, match="what arrived is not the data set"):
        server.download()
    assert not list(server.target.parent.iterdir())


def test_a_cut_gzip_file_is_never_kept(server):
    server.content, server.target = gzip.compress(b">a\nACGU\n" * 99)[:-9], server.target.with_name("a.fasta.gz")
    with pytest.raises(InputError, match="what arrived is not the data set"):
        server.download()
    assert not server.target.exists()


def test_a_missing_file_is_not_asked_for_again(server):
    server.script = [404]
    with pytest.raises(InputError, match="HTTP 404"):
        server.download()
    assert len(server.requests) == 1


def test_simultaneous_downloads_make_one_transfer(server):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: server.download(), range(4)))
    assert len(server.requests) == 1
    assert server.target.read_bytes() == server.content


def test_a_proxy_that_cannot_be_used_gets_one_line(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "socksio", None)
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for scheme in ("socks5", "socks4"):
        monkeypatch.setenv("ALL_PROXY", f"{scheme}://me:secret@127.0.0.1:{server.server_port}")
        with pytest.raises(InputError, match="a proxy in the environment cannot be used") as refusal:
            server.download()
        assert "secret" not in refusal.value.message


def test_a_download_that_has_lost_its_lock_writes_no_more(server, monkeypatch):
    lock, size_of = server.target.with_name(f"{NAME}.lock"), downloading._size

    def take_the_lock(part):
        if part.exists():
            lock.unlink(missing_ok=True)
        return size_of(part)

    monkeypatch.setattr(downloading, "_size", take_the_lock)
    with pytest.raises(InputError, match="lost the lock"):
        server.download()
    assert (server.target.exists(), server.target.with_name(f"{NAME}.part").read_bytes()) == (False, b"")
