"""A real Slurm of one node, with all its files in one folder, on a network of its own that has only loopback."""

import contextlib
import os
import subprocess
import time

from commands import family, finish, script, survivors

PROGRAMS = ("munged", "slurmctld", "slurmd", "srun", "sbatch", "unshare", "nsenter", "ip")
CONFIGURATION = """\
    ClusterName=test
    SlurmctldHost=localhost(127.0.0.1)
    SlurmUser=root
    AuthInfo=socket={folder}/munge.socket
    StateSaveLocation={folder}/state
    SlurmdSpoolDir={folder}/spool
    SlurmctldPidFile={folder}/slurmctld.pid
    SlurmdPidFile={folder}/slurmd.pid
    TmpFS={folder}
    MailProg=/bin/true
    MpiDefault=none
    ProctrackType=proctrack/linuxproc
    TaskPlugin=task/none
    SelectType=select/cons_tres
    SelectTypeParameters=CR_CPU
    SchedulerParameters=batch_sched_delay=0,sched_interval=1
    SlurmdParameters=config_overrides
    NodeName=localhost NodeAddr=127.0.0.1 CPUs=4
    PartitionName=all Nodes=localhost Default=YES
"""
# Slurm resolves no name on a host whose only address is 127.0.0.1. The shell holds the network until its input ends.
NETWORK = "hostname localhost; ip link set lo up; ip address add 127.0.0.2/8 dev lo; echo ready; read -r _"


@contextlib.contextmanager
def running(folder):
    """Gives the words that go before a command for it to run on the login node."""
    settings = script(folder, CONFIGURATION.format(folder=folder), "slurm.conf")
    (folder / "spool").mkdir()
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    munged = ["munged", "--foreground", "--force", *(f"--{flag}={folder}/munge.{end}" for flag, end in files.items())]
    with contextlib.ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        host = stack.enter_context(subprocess.Popen(["unshare", "--net", "--uts", "sh", "-ec", NETWORK], **pipes))
        assert host.stdout.readline() == b"ready\n"
        login = ["nsenter", f"--target={host.pid}", "--net", "--uts", "env", f"SLURM_CONF={settings}"]
        log = stack.enter_context((folder / "log").open("w"))

        def start(*command):
            daemon = subprocess.Popen([*login, *command], stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=folder)
            stack.callback(end, daemon)

        start(*munged)
        wait_for((folder / "munge.socket").exists, folder / "log")
        start("slurmctld", "-D")
        start("slurmd", "-D")
        state = [*login, "sinfo", "--noheader", "--format=%t"]
        wait_for(lambda: finish(state, folder).stdout == "idle\n", folder / "log")
        try:
            yield login
        finally:  # the steps of a job are not the daemons' children
            finish([*login, "scancel", "--partition=all"], folder)
            drain(login, folder)


def wait_for(condition, log=None):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, log and log.read_text()
        time.sleep(0.1)


def drain(login, folder):
    wait_for(lambda: not finish([*login, "squeue", "--noheader"], folder).stdout)


def end(daemon):
    processes = family(daemon)
    daemon.terminate()
    survivors(processes)
    daemon.wait()
