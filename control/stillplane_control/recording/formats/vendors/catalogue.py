"""Knows a vendor's file by its first bytes or its suffix, and imports its reader only then."""

import importlib
import re
import sys
import warnings
from pathlib import Path

from attrs import frozen

from stillplane_control.errors import InputError
from stillplane_control.recording.contents import Contents
from stillplane_control.recording.damage import reading
from stillplane_control.recording.overrides import Overrides

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@frozen
class Vendor:
    """A format, and the module beside this one that reads it, if there is one."""

    name: str
    suffixes: str
    mark: bytes | None = None
    reader: str | None = None

    def describe(self, path: Path, overrides: Overrides) -> list[Contents]:
        """Describe each series, or say what to install or export."""
        if self.reader is None:
            raise InputError(
                f"{path} is in the format {self.name}, which is not read. Export it as OME-TIFF, "
                "or as a TIFF with a text file of frame times for --times."
            )
        try:
            module = importlib.import_module(f"{__package__}.{self.reader}")
            with reading(path, self.name), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the libraries' remarks on odd metadata
                series: list[Contents] = module.describe(path, overrides)
        except ImportError as error:
            is_too_old = self.reader == "oir" and sys.version_info < (3, 12)
            python = ", with Python 3.12 or later" if is_too_old else ""
            raise InputError(
                f"{path} is in the format {self.name}, whose reader cannot be imported ({error}). "
                f"In the Stillplane folder{python}, "
                'run: pip install ".[formats]"'
            ) from error
        return series


_VENDORS = (
    Vendor("Nikon ND2", ".nd2", b"\xda\xce\xbe\x0a", "nikon"),
    Vendor("Zeiss CZI", ".czi", b"ZISRAWFILE", "zeiss"),
    Vendor("Leica LIF", ".lif .lof .xlef .xlif", b"\x70\0\0\0", "leica"),
    Vendor("Olympus OIR", ".oir", b"OLYMPUSRAWFORMAT", "oir"),
    Vendor("Olympus OIB", ".oib", reader="oif"),
    Vendor("Olympus OIF", ".oif", reader="oif"),
    Vendor("HDF5", ".h5 .hdf5 .hdf .nwb .ims", b"\x89HDF\r\n\x1a\n", "hdf5"),
    Vendor("HDF5", "", b"MATLAB 7.3", "hdf5"),
    Vendor("Imspector MSR", ".msr .obf", b"OMAS_BF"),
    Vendor("Olympus POIR (a zip of OIR files)", ".poir .mpoir"),
    Vendor("Olympus VSI", ".vsi"),
    Vendor("Zeiss ZVI", ".zvi"),
    Vendor("Scanbox SBX", ".sbx"),
    Vendor("Sutter MDF", ".mdf"),
    Vendor("Femtonics MES", ".mes"),
    Vendor("3i SlideBook", ".sld .sldy"),
    Vendor("Inscopix ISXD", ".isxd"),
    Vendor("Hamamatsu DCIMG", ".dcimg", b"DCIMG"),
    Vendor("Bio-Rad PIC", ".pic"),
    Vendor("DeltaVision", ".dv .r3d"),
    Vendor("Becker & Hickl SDT", ".sdt"),
    Vendor("PicoQuant PTU", ".ptu", b"PQTTTR"),
    Vendor("MATLAB MAT before version 7.3", ".mat", b"MATLAB 5"),
    Vendor("NumPy NPY", ".npy .npz", b"\x93NUMPY"),
    Vendor("AVI, MP4 or MOV video", ".avi .mp4 .mov"),
)
_STORES = (
    (Vendor("Zarr or OME-Zarr", ".zarr"), (".zgroup", ".zarray", ".zattrs", "zarr.json")),
    (Vendor("N5", ".n5"), ()),
)
ANY_NAME = ".*(?:{})".format(
    "|".join(re.escape(suffix) for vendor in _VENDORS for suffix in vendor.suffixes.split())
)


def store_of(path: Path) -> Vendor | None:
    """The format of a folder of chunks, from that folder or from a file in it."""
    folder = path if path.is_dir() else path.parent
    for store, marks in _STORES:
        if folder.suffix.lower() == store.suffixes or any((folder / m).exists() for m in marks):
            return store
    return None


def vendor_of(path: Path) -> Vendor | None:
    """The file's format, unless it is a TIFF or unknown."""
    with path.open("rb") as file:
        head = file.read(16)
    suffix = path.suffix.lower()
    if suffix == ".raw" or (head.startswith(_TIFF_MARKS) and suffix != ".vsi"):
        return None
    by_mark = (vendor for vendor in _VENDORS if vendor.mark and head.startswith(vendor.mark))
    by_suffix = (vendor for vendor in _VENDORS if suffix in vendor.suffixes.split())
    return next(by_mark, None) or next(by_suffix, None)
