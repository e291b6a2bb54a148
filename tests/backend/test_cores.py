import math

import pytest

from nhfs_jax.backend import cores
from nhfs_jax.study import devices


@pytest.fixture
def container(tmp_path, monkeypatch):
    def make(membership, files):
        for name, text in {"cgroup": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(cores, "_MEMBERSHIP", tmp_path / "cgroup")
        monkeypatch.setattr(cores, "_GROUPS", tmp_path)
        monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
        return cores.cpu_quota(tmp_path / "cgroup", tmp_path)

    return make


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("membership", "files", "quota", "usable"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5, 2),
        ("0::/", {"cpu.max": "max 100000"}, math.inf, 64),
        ("0::/a/b", {"a/b/cpu.max": "8000 1000", "a/cpu.max": "3000 1000"}, 3, 3),
        ("3:cpu,cpuacct:/docker/f00\n0::/", version_1("cpu,cpuacct", 20_000), 0.2, 1),
        ("3:cpu,cpuacct:/job", version_1("cpu/job", 400_000), 4, 4),
        ("1:cpu:/", version_1("cpu", -1), math.inf, 64),
        ("nonsense", {"cpu.max": ""}, math.inf, 64),
    ],
)
def test_threads_and_batches_follow_the_quota(container, membership, files, quota, usable):
    assert container(membership, files) == quota
    assert (cores.usable_cores(), devices.default_share(128)) == (usable, 16384 * usable)
