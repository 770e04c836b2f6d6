"""Handing a step to the run's fork server. Every local job starts here, so this imports next to nothing."""

import json
import os
import signal
import socket
import sys

ADDRESS_VARIABLE = "HAPSCAN_FORK_SERVER"
STREAMS = (0, 1, 2)


def hand_over(arguments: list[str]) -> int | None:
    """Run a command in a fork, on this process's streams. Returns its exit code, or None without a server."""
    if not (address := os.environ.pop(ADDRESS_VARIABLE, None)):
        return None
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(address)
        except OSError:
            return None
        # Ctrl-C reaches the fork too, which tidies up before it ends.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        socket.send_fds(server, [b"\n"], STREAMS)
        server.sendall(json.dumps([arguments, os.getcwd(), dict(os.environ)]).encode() + b"\n")  # noqa: PTH109
        if code := server.recv(1):
            return code[0]
    print("The job was killed, perhaps for lack of memory.", file=sys.stderr)
    return 1
