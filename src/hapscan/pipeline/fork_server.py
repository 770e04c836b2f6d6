"""Starting a run's local jobs as forks of one process, which spares each the import of the libraries."""

import atexit
import gc
import marshal
import os
import select
import signal
import socket
import socketserver
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, chdir, contextmanager, suppress
from pathlib import Path
from typing import Any

from hapscan.pipeline.handover import ADDRESS_VARIABLE, STREAMS

Command = Callable[[list[str]], None]

_addresses: list[str] = []
_lifelines: list[int] = []  # A byte on this pipe stops the server's jobs, and its end stops the server.


class _Server(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
    # Snakemake decides how many jobs run at once.
    max_children = sys.maxsize
    request_queue_size = socket.SOMAXCONN

    def __init__(self, address: str, command: Command, preload: Command) -> None:
        super().__init__(address, socketserver.BaseRequestHandler)
        self.command, self.preload = command, preload
        self.on_interrupt = signal.getsignal(signal.SIGINT)
        self.is_stopped = False

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return not self.is_stopped

    def process_request(self, request: Any, client_address: Any) -> None:
        """Read the job before forking, so that what it loads serves the later jobs too."""
        self.streams = socket.recv_fds(request, 1, len(STREAMS))[1]
        try:
            with request.makefile("rb") as message:
                self.job = marshal.load(message)
            arguments, folder, _ = self.job
            # The job meets the same error, and has a log for it.
            with suppress(Exception), chdir(folder):
                self.preload(arguments)
            gc.freeze()  # A collection in a fork would copy every page that it visits.
            super().process_request(request, client_address)
        finally:
            for stream in self.streams:
                os.close(stream)

    def finish_request(self, request: Any, client_address: Any) -> None:
        """In the fork: take the place of the process that asked."""
        self.socket.close()
        signal.signal(signal.SIGINT, self.on_interrupt)
        gc.enable()
        for given, own in zip(self.streams, STREAMS, strict=True):
            os.dup2(given, own)
            os.close(given)
        arguments, folder, variables = self.job
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(variables)
        tempfile.tempdir = None
        threading.Thread(target=_end_with, args=(request,), daemon=True).start()
        request.sendall(bytes([_exit_code(self.command, arguments)]))

    def serve(self, lifeline: int) -> None:
        while True:
            if lifeline not in select.select([self.fileno(), lifeline], [], [])[0]:
                self.handle_request()
                self.service_actions()
            elif os.read(lifeline, 1):
                self._stop()
            else:
                return

    def _stop(self) -> None:
        self.is_stopped = True
        for fork in self.active_children or ():
            os.kill(fork, signal.SIGKILL)

    def server_close(self) -> None:
        """The run is over, and must not wait for a job whose shell was killed."""
        self._stop()
        super().server_close()


@contextmanager
def fork_server(
    command: Command, preload: Command = lambda arguments: None, expected: Sequence[list[str]] = ()
) -> Iterator[None]:
    """Enter before there is any thread. No job uses the server before `offer_server`.

    The server calls `preload` with each job's arguments, and its fork then calls `command`. It preloads
    the `expected` jobs at once.
    """
    with ExitStack() as stack:
        try:
            # Only this user may enter the folder.
            address = str(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hapscan-")), "forks"))
            server = _Server(address, command, preload)
        except OSError:  # As when the path is too long for a socket. The jobs then start by themselves.
            pass
        else:
            stack.enter_context(_serving(server, expected))
            _addresses.append(address)
            stack.callback(_addresses.pop)
        yield


def has_server() -> bool:
    return bool(_addresses)


def offer_server() -> None:
    """Tell the processes that this one starts from now on of its server, if it has one."""
    if _addresses:
        os.environ[ADDRESS_VARIABLE] = _addresses[-1]


def stop_forks() -> None:
    """End the server's jobs, and fail any that are only now starting."""
    for lifeline in _lifelines:
        with suppress(BrokenPipeError):
            os.write(lifeline, b"\n")


@contextmanager
def _serving(server: _Server, expected: Sequence[list[str]]) -> Iterator[None]:
    # The pipe closes however this process ends, and the server with it.
    watched, held = os.pipe()
    sys.stdout.flush()
    if not (process := os.fork()):
        try:
            os.close(held)
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            gc.disable()
            with server:
                for arguments in expected:
                    with suppress(Exception):
                        server.preload(arguments)
                server.serve(watched)
        finally:
            os._exit(0)
    os.close(watched)
    server.socket.close()
    _lifelines.append(held)
    try:
        yield
    finally:
        os.close(_lifelines.pop())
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
