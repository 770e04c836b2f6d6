"""Handing a step to the run's fork server.

Every local job starts as this script, without `site`, so it imports next to nothing and none of hapscan.
"""

import marshal
import os
import sys

# The cores of `signal` and `socket`, whose wrappers take longer to import than Python takes to start.
import _signal  # isort: skip
import _socket  # isort: skip

ADDRESS_VARIABLE = "HAPSCAN_FORK_SERVER"
STREAMS = (0, 1, 2)


def hand_over(arguments: list[str]) -> int | None:
    """Run a command in a fork, on this process's streams. Returns its exit code, or None without a server."""
    if not (address := os.environ.pop(ADDRESS_VARIABLE, None)):
        return None
    server = _socket.socket(_socket.AF_UNIX)
    try:
        server.connect(address)
    except OSError:
        server.close()
        return None
    # Ctrl-C reaches the fork too, whose end is then this process's.
    _signal.signal(_signal.SIGINT, _signal.SIG_IGN)
    streams = b"".join(stream.to_bytes(4, sys.byteorder) for stream in STREAMS)
    try:
        server.sendmsg([b"\n"], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)])
        server.sendall(marshal.dumps([arguments, os.getcwd(), dict(os.environ)]))  # noqa: PTH109
        if code := server.recv(1):
            return code[0]
    except ConnectionError:
        pass
    print("The job was killed, perhaps for lack of memory.", file=sys.stderr)
    return 1


if __name__ == "__main__":
    if (exit_code := hand_over(sys.argv[1:])) is None:
        os.execv(sys.executable, [sys.executable, "-P", "-m", "hapscan", *sys.argv[1:]])
    sys.exit(exit_code)
