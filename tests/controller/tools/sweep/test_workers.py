from concurrent import futures
from concurrent.futures import process
from types import SimpleNamespace

import pytest

from controller.tools.sweep import workers


@pytest.mark.parametrize(
    ("platform", "asked", "wanted"), [("win32", 64, 61), ("win32", 8, 8), ("linux", 64, 64)]
)
def test_a_pool_is_no_larger_than_the_platform_allows(monkeypatch, platform, asked, wanted):
    sizes = []

    class Pool(futures.ProcessPoolExecutor):
        def __init__(self, size, *more):
            super().__init__(size, *more)
            sizes.append(size)

    monkeypatch.setattr(futures, "ProcessPoolExecutor", Pool)
    for module in (workers, process):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform=platform))
    with workers.local_pool(asked):
        assert sizes == [wanted]
