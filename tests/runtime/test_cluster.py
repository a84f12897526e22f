"""A caller's own communicator, results that are not gathered, and a run that spans two hosts."""

import json
import shutil
import sys

import pytest
from commands import MPIEXEC, MUSIK, finish, launcher_of, script, succeed

import musik
from musik.examples import phold

TEAMS = """
    import json
    import musik
    from mpi4py import MPI
    from musik.examples import phold

    rank = MPI.COMM_WORLD.rank
    team = MPI.COMM_WORLD.Split(color=rank > 0)
    model = phold.build(processes=20)
    model.seed = int(rank > 0)
    found = {}
    for gather in ("all", "first", "none"):
        result = musik.run(model, 10, communicator=team, sync="mixed", gather=gather, out=f"{gather}-{model.seed}")
        found[gather] = [len(result.rank_stats), result.stats.committed, list(result.values.values())]
    with open(f"rank-{rank}", "w") as file:
        json.dump(found, file)
"""


@pytest.mark.mpi
@pytest.mark.parametrize("library", ["mpich", "openmpi"])
def test_each_communicator_runs_its_own_model_and_gathers_as_told(tmp_path, library):
    launcher, environment = launcher_of(library)
    succeed([launcher, "-n", "3", sys.executable, script(tmp_path, TEAMS)], tmp_path, environment)
    for rank, (seed, size) in enumerate([(0, 1), (1, 2), (1, 2)]):
        model = phold.build(processes=20)
        model.seed = seed
        expected = musik.run(model, 10)
        counts, values = [size, expected.stats.committed], list(expected.values.values())
        assert json.loads((tmp_path / f"rank-{rank}").read_text()) == {
            "all": [*counts, values],
            "first": [*counts, values if rank < 2 else []],
            "none": [*counts, []],
        }
        assert musik.load(tmp_path / f"none-{seed}").values == expected.values


def test_what_is_not_a_communicator_is_refused():
    with pytest.raises(ValueError, match=r"communicator cannot be 2; give one of mpi4py's"):
        musik.run(musik.Model(), communicator=2)


@pytest.mark.mpi
def test_a_checkpoint_that_one_host_lacks_ends_all_ranks(tmp_path):
    musik.run(phold.build(processes=4), 2, checkpoint=tmp_path / "saved")
    hosts = ["-n", "1", *MUSIK, "resume", "saved", ":", "-n", "1", *MUSIK, "resume", "absent"]
    done = finish([MPIEXEC, *hosts], tmp_path)
    assert done.returncode == 1 and "rank 1 failed where another did not (there is no checkpoint" in done.stderr


# Each host is a network and a host name of its own. They are joined by one virtual cable, and to nothing else.
TWO_HOSTS = """
    set -e
    hostname one
    unshare --net --uts sleep 60 &
    export OTHER=$!
    trap 'kill $OTHER' EXIT
    while [ "$(readlink /proc/$OTHER/ns/uts)" = "$(readlink /proc/$$/ns/uts)" ]; do sleep 0.01; done
    ip link add cable type veth peer name cable netns $OTHER
    up='ip address add $0/24 dev cable; ip link set cable up; ip link set lo up'
    sh -ec "$up" 10.0.0.1
    nsenter --target $OTHER --net --uts sh -ec "hostname two; $up" 10.0.0.2
    "$@"
    grep cable /proc/net/dev > traffic
"""
NEW_HOST = ["unshare", "--user", "--map-root-user", "--net", "--uts"]
IN_PLACE_OF_SSH = """\
    #!/bin/sh
    shift
    exec nsenter --target "$OTHER" --net --uts sh -c "$*"
"""


@pytest.mark.mpi
def test_a_run_spans_two_hosts_over_tcp(tmp_path):
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        pytest.skip("two hosts are made with unshare, nsenter and ip, which are not all installed")
    trial = finish([*NEW_HOST, "ip", "link", "add", "cable", "type", "veth"], tmp_path)
    if trial.returncode:
        pytest.skip(f"this user may not make network namespaces: {trial.stderr.strip()}")
    launcher, environment = launcher_of("openmpi")
    agent = script(tmp_path, IN_PLACE_OF_SSH, "enter")
    agent.chmod(0o755)
    settings = {"btl": "self,tcp", "btl_tcp_if_include": "cable", "oob_tcp_if_include": "cable", "plm_rsh_agent": agent}
    environment |= {f"OMPI_MCA_{name}": str(value) for name, value in settings.items()}
    run = [*MUSIK, "run", "phold", "--until", "20", "--sync", "mixed", "--out", "run", "--checkpoint", "saved"]
    hosts = ["sh", script(tmp_path, TWO_HOSTS, "hosts.sh"), launcher, "--host", "10.0.0.1,10.0.0.2", "-n", "2"]
    succeed([*NEW_HOST, *hosts, *run], tmp_path, environment)
    result = musik.load(tmp_path / "run")
    assert result.values == musik.run(phold.build(), 20).values
    received = int((tmp_path / "traffic").read_text().partition(":")[2].split()[0])
    assert received > result.rank_stats[1].bytes_sent > 100_000
