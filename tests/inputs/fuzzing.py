"""Damaged copies of a good input, which a reader must either accept or refuse with a clear error."""

import random
import re
import signal
import tracemalloc
from contextlib import contextmanager

from hapscan.base.errors import InputError

MAX_CPU_SECONDS = 5
MAX_BYTES = 200_000_000

_MARKS = [bytes([mark]) for mark in b"\n\r\t ,;|\"'#:.-/\\*&!{}[]0\x00\xff"]
_WORDS = [b"", b"NA", b"0", b"-1", b"-9", b"nan", b"inf", b"1e308", b"1e-320", b"1e999", b"2147483648"]
_WORDS += [b"9" * 30, b"9" * 5000, b"x" * 5000, b"\xff\xff\xff\x7f", b"\xef\xbb\xbf", "²٣é".encode()]


def _mutated(content, draw):
    place = draw.randrange(len(content) + 1)
    lines = content.splitlines(keepends=True) or [b""]
    line = draw.randrange(len(lines))
    words = list(re.finditer(rb"[\w.+-]+", content))
    kind = draw.randrange(9)
    if kind == 0:
        return content[:place]
    if kind == 1:
        return content[:place] + content[place + draw.randint(1, 8) :]
    if kind == 2:
        return content[:place] + draw.randbytes(1) + content[place + 1 :]
    if kind == 3:
        return b"".join(lines[:line] + lines[line + 1 :])
    if kind == 4:
        return b"".join([*lines[:line], draw.choice(lines), *lines[line:]])
    if kind == 5 or not words:
        return content[:place] + draw.choice(_MARKS) + content[place:]
    word = draw.choice(words)
    other = draw.choice(words)[0] if kind == 6 else draw.choice(_WORDS)
    return content[: word.start()] + other + content[word.end() :]


def mutants(content, count, seed):
    """Copies with one to three changes each: cut, lost or repeated lines, stray marks, extreme values."""
    draw = random.Random(seed)
    for _ in range(count):
        mutant = content
        for _ in range(draw.randint(1, 3)):
            mutant = _mutated(mutant, draw)
        yield mutant


@contextmanager
def _bounded():
    def hang(*_):
        raise AssertionError(f"still reading after {MAX_CPU_SECONDS} s")

    before = signal.signal(signal.SIGVTALRM, hang)
    signal.setitimer(signal.ITIMER_VIRTUAL, MAX_CPU_SECONDS)
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < MAX_BYTES
    finally:
        tracemalloc.stop()
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def survives(read, path, content, count, seed):
    """Write each mutant to `path` and call `read()`. Returns how many it refused."""
    path.write_bytes(content)
    read()
    refused = 0
    for mutant in mutants(content, count, seed):
        path.write_bytes(mutant)
        try:
            with _bounded():
                try:
                    read()
                except InputError:
                    refused += 1
        except Exception as error:
            error.add_note(f"{path.name} held {mutant[:2000]!r}")
            raise
    path.write_bytes(content)
    return refused
