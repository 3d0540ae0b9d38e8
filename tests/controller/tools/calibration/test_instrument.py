"""Which VISA library opens an instrument."""

import sys

import pytest
from pyvisa import highlevel
from pyvisa.ctwrapper import IVIVisaLibrary
from pyvisa.util import LibraryPath
from pyvisa_py import PyVisaLibrary

from controller.errors import InputError
from controller.rig.bench_settings import BenchSettings
from controller.tools.bench.instrument import instrument
from tests.support.text_devices import Mock, on_socket


class Meter(Mock):
    def reply(self, command):
        return "-12.5\n"


def read():
    with on_socket(Meter()) as link:
        resource = f"TCPIP::127.0.0.1::{link.rsplit(':', 1)[1]}::SOCKET"
        with instrument(BenchSettings(instrument=resource)) as meter:
            return meter()


def find_vendor_at(monkeypatch, *paths):
    found = tuple(LibraryPath(str(path)) for path in paths)
    monkeypatch.setattr(IVIVisaLibrary, "get_library_paths", staticmethod(lambda: found))


def remove_pyvisa_py(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa_py", None)
    monkeypatch.delitem(highlevel._WRAPPERS, "py", raising=False)


@pytest.fixture(autouse=True)
def no_vendor(monkeypatch):
    monkeypatch.delenv("PYVISA_LIBRARY", raising=False)
    find_vendor_at(monkeypatch)


@pytest.fixture
def opened_by_vendor(monkeypatch):
    """Installs a stand-in for a vendor's library, and gives the resources that it opens."""
    opened = []

    class Vendor(PyVisaLibrary):
        def open(self, session, resource_name, *more):
            opened.append(resource_name)
            return super().open(session, resource_name, *more)

    find_vendor_at(monkeypatch, "visa64.dll")
    monkeypatch.setitem(highlevel._WRAPPERS, "ivi", Vendor)
    return opened


@pytest.mark.parametrize("alone", [False, True])
def test_a_vendors_visa_is_used_if_it_is_installed(opened_by_vendor, monkeypatch, alone):
    if alone:
        remove_pyvisa_py(monkeypatch)
    assert read() == -12.5
    assert len(opened_by_vendor) == 1


def test_the_environment_can_choose_pyvisa_py_over_a_vendors_visa(opened_by_vendor, monkeypatch):
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    assert read() == -12.5
    assert not opened_by_vendor


def test_pyvisa_py_is_used_if_there_is_no_other():
    assert read() == -12.5


def test_pyvisa_py_is_used_if_the_vendors_library_does_not_load(monkeypatch, tmp_path):
    (library := tmp_path / "libvisa.so").write_text("no library")
    find_vendor_at(monkeypatch, library)
    assert read() == -12.5


def test_a_chosen_library_that_does_not_load_is_not_replaced(monkeypatch, tmp_path):
    monkeypatch.setenv("PYVISA_LIBRARY", str(tmp_path / "absent.so"))
    with pytest.raises(InputError, match=r"unset PYVISA_LIBRARY, which is .*absent\.so"):
        read()


def test_with_no_library_the_error_says_what_to_install(monkeypatch):
    remove_pyvisa_py(monkeypatch)
    with pytest.raises(InputError, match=r"pip install 'beamsteer\[visa\]'"):
        read()
