"""Whether the ranks of a host outnumber its cores."""

import pytest

from musik.transport.hosts import Place, crowded, quotas


@pytest.mark.parametrize(
    ("cores", "expected"),
    [
        ([{0, 1}, {0, 1}], False),
        ([{0}, {1}, {2}], False),
        ([{0, 1}, {0, 1}, {0, 1}], True),
        ([{0}, {0}, {1, 2, 3}], True),
        ([{0, 1}, {1, 2}, {0, 2}, {0, 1}], True),
    ],
)
def test_ranks_are_counted_against_their_affinity(cores, expected):
    assert crowded([Place("host", frozenset(each), {}, True) for each in cores]) is expected


@pytest.mark.parametrize(
    ("limits", "expected"),
    [([{"job": 2.0}] * 2, False), ([{"job": 1.5}] * 2, True), ([{"one": 1.0}, {"other": 1.0}], False)],
)
def test_ranks_are_counted_against_the_quota_that_they_share(limits, expected):
    assert crowded([Place("host", frozenset(range(8)), each, True) for each in limits]) is expected


def test_quotas_are_read_from_both_versions_of_control_groups_and_from_parents(tmp_path):
    assert quotas(tmp_path) == {}
    files = {
        "proc/self/cgroup": "3:cpuset:/job\n2:cpu,cpuacct:/box\n0::/job/step\n",
        "sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
        "sys/fs/cgroup/job/cpu.max": "150000 100000\n",
        "sys/fs/cgroup/cpu,cpuacct/box/cpu.cfs_quota_us": "-1\n",
        "sys/fs/cgroup/cpu,cpuacct/box/cpu.cfs_period_us": "100000\n",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "200000\n",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "50000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    groups = tmp_path / "sys/fs/cgroup"
    assert quotas(tmp_path) == {str(groups / "job"): 1.5, str(groups / "cpu,cpuacct"): 4.0}
