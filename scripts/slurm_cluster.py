#!/usr/bin/env python3
"""Start or stop a one-node SLURM cluster on 127.0.0.1, for tests.

It needs root and Debian's slurmctld, slurmd, slurm-client and munge. The configuration has to be
at SLURM's default place, because job steps lose SLURM_CONF. An existing one is never touched.
"""

import argparse
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

CONFIGURATION = Path("/etc/slurm/slurm.conf")
STATE = Path("/var/lib/hapscan-test-cluster")
MARK = "# Written by hapscan's slurm_cluster.py, and removed by its `stop`.\n"
DAEMONS = ("slurmd", "slurmctld", "munged")
PATIENCE_SECONDS = 60


def configuration() -> str:
    host = socket.gethostname().split(".")[0]
    memory_mb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2**20
    return f"""{MARK}\
ClusterName=hapscan
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={STATE}/munge.socket
StateSaveLocation={STATE}/controller
SlurmdSpoolDir={STATE}/node
SlurmctldPidFile={STATE}/slurmctld.pid
SlurmdPidFile={STATE}/slurmd.pid
SlurmctldLogFile={STATE}/slurmctld.log
SlurmdLogFile={STATE}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MinJobAge=3600
ReturnToService=2
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs={len(os.sched_getaffinity(0))} RealMemory={memory_mb * 9 // 10}
PartitionName=test Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""


def wait_until(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {PATIENCE_SECONDS} s for {what}")
        time.sleep(0.2)


def output_of(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()


def start() -> None:
    if missing := [name for name in (*DAEMONS, "sinfo") if not shutil.which(name)]:
        sys.exit(f"Not found: {', '.join(missing)}. Install slurmctld, slurmd, slurm-client and munge.")
    try:
        with CONFIGURATION.open("x") as file:
            file.write(configuration())
    except FileExistsError:
        sys.exit(f"{CONFIGURATION} exists and is left as it is. If this program wrote it, run `stop` first.")
    try:
        start_daemons()
    except (OSError, subprocess.CalledProcessError) as error:
        for log in sorted(STATE.glob("*.log")):
            print(f"{log}:\n{log.read_text()[-2000:]}", file=sys.stderr)
        stop()
        sys.exit(f"The cluster did not start: {error}")
    print(output_of("sinfo"))


def start_daemons() -> None:
    for folder in ("controller", "node"):
        (STATE / folder).mkdir(parents=True, exist_ok=True)
    key = STATE / "munge.key"
    key.touch(mode=0o600)
    key.write_bytes(secrets.token_bytes(128))
    files = {"pid": "munged.pid", "log": "munged.log", "seed": "munge.seed", "key": key.name}
    options = [f"--{kind}-file={STATE / name}" for kind, name in files.items()]
    subprocess.run(["munged", f"--socket={STATE}/munge.socket", *options], check=True)
    subprocess.run(["slurmctld", "-c"], check=True)
    subprocess.run(["slurmd"], check=True)
    wait_until(lambda: output_of("sinfo", "--noheader", "--format=%T") == "idle", "the node")


def is_running(daemon: str, pid: int) -> bool:
    try:
        _, name, state, *_ = Path(f"/proc/{pid}/stat").read_text().split()
    except (FileNotFoundError, ProcessLookupError):
        return False
    return name == f"({daemon})" and state != "Z"


def running_pid(daemon: str) -> int | None:
    pid_file = STATE / f"{daemon}.pid"
    text = pid_file.read_text().strip() if pid_file.exists() else ""
    return int(text) if text and is_running(daemon, int(text)) else None


def stop_daemon(daemon: str) -> None:
    if pid := running_pid(daemon):
        os.kill(pid, signal.SIGTERM)
        wait_until(lambda: not is_running(daemon, pid), f"{daemon} to stop")


def stop() -> None:
    if not CONFIGURATION.exists():
        return
    if not CONFIGURATION.read_text().startswith(MARK):
        sys.exit(f"{CONFIGURATION} was not written by this program, so nothing is stopped.")
    if running_pid("slurmctld") and running_pid("slurmd"):
        output_of("scancel", "--partition=test")
        wait_until(lambda: not output_of("squeue", "--noheader"), "the jobs to end")
    for daemon in DAEMONS:
        stop_daemon(daemon)
    shutil.rmtree(STATE, ignore_errors=True)
    CONFIGURATION.unlink()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("start", "stop"))
    action = {"start": start, "stop": stop}[parser.parse_args().action]
    if os.geteuid() != 0:
        sys.exit("This needs root.")
    action()
