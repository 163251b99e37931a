"""Reading `.npz` files that may be damaged, without asking for more memory than they hold."""

import math
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from water_envs.errors import InputError
from water_envs.files import StrPath


def read_arrays(path: StrPath, most_bytes: int) -> dict[str, NDArray[Any]]:
    """The arrays by name, in the file's order. All sizes are checked before any array is read.

    Raises InputError if they unpack to over `most_bytes`, and ValueError for a false header.
    """
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        # A member is never unpacked beyond the size that the archive states for it.
        if (size := sum(member.file_size for member in members)) > most_bytes:
            raise InputError(
                f"The arrays in {path} unpack to {size / 1e6:,.0f} MB, which is over the limit of "
                f"{most_bytes / 1e6:,.0f} MB."
            )
        for member in members:
            _check_header(archive, member)
        arrays = {}
        for member in members:
            with archive.open(member) as stream:
                name = member.filename.removesuffix(".npy")
                arrays[name] = np.lib.format.read_array(stream, allow_pickle=False)
    return arrays


def _check_header(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    npy = np.lib.format
    with archive.open(member) as stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read(stream)
        held = member.file_size - stream.tell()
    # Items of no size would let a header state any number of them.
    if math.prod(shape) * max(dtype.itemsize, 1) != held:
        raise ValueError(f"{member.filename} states the shape {shape}, and holds {held:,} bytes")
