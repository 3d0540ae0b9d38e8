import shutil

import pytest

from controller import ferrite_sweep, fit_ferrite
from tests.support.rigs import make_rig
from tests.support.rod import FULL_MA, write_sweep


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    """Models of the synthetic rod: at 25 °C, and at 25 °C and 60 °C."""
    folder, rig = tmp_path_factory.mktemp("fitted"), make_rig(1, 8, bits=10)
    for name, temperatures_c in (("rod", [25]), ("warm", [25, 60])):
        sweep = write_sweep(
            folder / f"{name}.csv", ferrite_sweep(rig) / 1023 * FULL_MA, temperatures_c
        )
        fit_ferrite(sweep, rig, folder / f"{name}.json")
    return folder


@pytest.fixture(autouse=True)
def beside_the_models(fitted, tmp_path, monkeypatch):
    shutil.copytree(fitted, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
