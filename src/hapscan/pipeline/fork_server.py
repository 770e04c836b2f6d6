"""Starting a run's local jobs as forks of one process, which spares each the import of the libraries."""

import atexit
import gc
import json
import os
import select
import signal
import socket
import socketserver
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from hapscan.pipeline.handover import ADDRESS_VARIABLE, STREAMS

Command = Callable[[list[str]], None]

_addresses: list[str] = []


class _Server(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
    # Snakemake decides how many jobs run at once.
    max_children = sys.maxsize
    request_queue_size = socket.SOMAXCONN

    def __init__(self, address: str, command: Command) -> None:
        super().__init__(address, socketserver.BaseRequestHandler)
        self.command = command

    def finish_request(self, request: Any, client_address: Any) -> None:
        """In the fork: take the place of the process that asked."""
        self.socket.close()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for given, own in zip(socket.recv_fds(request, 1, len(STREAMS))[1], STREAMS, strict=True):
            os.dup2(given, own)
            os.close(given)
        with request.makefile("rb") as lines:
            arguments, folder, variables = json.loads(lines.readline())
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(variables)
        tempfile.tempdir = None
        threading.Thread(target=_end_with, args=(request,), daemon=True).start()
        request.sendall(bytes([_exit_code(self.command, arguments)]))


@contextmanager
def fork_server(command: Command) -> Iterator[None]:
    """Enter before there is any thread. No job uses the server before `offer_server`."""
    with ExitStack() as stack:
        try:
            # Only this user may enter the folder.
            address = str(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hapscan-")), "forks"))
            server = _Server(address, command)
        except OSError:  # As when the path is too long for a socket. The jobs then start by themselves.
            pass
        else:
            stack.enter_context(_serving(server))
            _addresses.append(address)
            stack.callback(_addresses.pop)
        yield


def offer_server() -> None:
    """Tell the processes that this one starts from now on of its server, if it has one."""
    if _addresses:
        os.environ[ADDRESS_VARIABLE] = _addresses[-1]


@contextmanager
def _serving(server: _Server) -> Iterator[None]:
    # The pipe closes however this process ends, and the server with it.
    watched, held = os.pipe()
    sys.stdout.flush()
    gc.freeze()  # A collection in a fork would copy every page that it visits.
    if not (process := os.fork()):
        try:
            os.close(held)
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            with server:
                while watched not in select.select([server.fileno(), watched], [], [])[0]:
                    server.handle_request()
                    server.service_actions()
        finally:
            os._exit(0)
    os.close(watched)
    server.socket.close()
    try:
        yield
    finally:
        os.close(held)
        os.waitpid(process, 0)


def _end_with(asker: socket.socket) -> None:
    """Whoever kills the process that asked means to kill the job."""
    with suppress(OSError):
        asker.recv(1)
    os._exit(1)


def _exit_code(command: Command, arguments: list[str]) -> int:
    atexit._clear()  # As `multiprocessing` does: a fork runs its own exit functions, and not the server's.
    try:
        command(arguments)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except BaseException:
        traceback.print_exc()
        return 1
    finally:
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
    return 0
