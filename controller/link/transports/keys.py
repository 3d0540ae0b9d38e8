"""CURVE key files, in ZeroMQ's certificate format."""

import os
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from controller.errors import InputError
from controller.files.output import check_outputs
from controller.files.text import check_readable


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Write STEM.key, to hand out, and STEM.key_secret, which only its owner can read."""
    paths = public, secret = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    check_outputs(paths, [])
    if public.exists() or secret.exists():
        raise InputError(f"{stem}: keys of that name exist. Choose another name, or delete them.")
    os.close(os.open(secret, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
    zmq.auth.create_certificates(stem.parent, stem.name)
    return paths


def public_key(path: Path) -> bytes:
    return _load(path)[0]


def key_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = _load(path)
    if secret is None:
        raise InputError(f"{path}: holds only a public key. Give the .key_secret file.")
    return public, secret


def _load(path: Path) -> tuple[bytes, bytes | None]:
    check_readable(path, 1 << 16)
    try:
        keys = zmq.auth.load_certificate(path)
        if all(len(z85.decode(key)) == 32 for key in keys if key is not None):
            return keys
    except Exception:  # A spoiled key fails in several ways, and they all mean the same.
        pass
    raise InputError(f"{path}: is not a CURVE key file. Make one with: beamsteer keys NAME")
