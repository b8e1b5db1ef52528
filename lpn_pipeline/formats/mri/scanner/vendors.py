"""Raw formats that are not read, each refused by name with the way round."""

import re
from pathlib import Path

from lpn_pipeline.errors import InputError
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.scan import Scan

_BRUKER = re.compile(r"fid|ser|rawdata\.job\d+")
_PHILIPS_PARTNERS = {".raw": (".lab", ".sin"), ".data": (".list",), ".list": (".data",)}


def _advice(path: Path) -> str | None:
    folder, suffix = path if path.is_dir() else path.parent, path.suffix.lower()
    if path.is_dir() or (path.is_file() and _BRUKER.fullmatch(path.name)):
        if (folder / "procpar").exists():
            return "Varian or Agilent raw data. Save its k-space as .npy, for example with nmrglue"
        is_bruker = path.is_file() or (folder / "acqp").exists()
        return _converted("Bruker raw data", "bruker_to_ismrmrd") if is_bruker else None
    if not path.is_file():
        return None
    if suffix == ".7":
        return _converted("a GE P-file", "ge_to_ismrmrd")
    if suffix == ".h5" and "scanarchive" in path.name.lower():
        return _converted("a GE ScanArchive", "ge_to_ismrmrd")
    partners = (path.with_suffix(end) for end in _PHILIPS_PARTNERS.get(suffix, ()))
    if suffix in (".lab", ".sin", ".cpx") or any(partner.exists() for partner in partners):
        return _converted("Philips raw data", "philips_to_ismrmrd")
    if suffix == ".mrd":
        return (
            "not ISMRMRD in HDF5. If it is an MRD stream, convert it with ismrmrd_stream_to_hdf5. "
            "If it is from MR Solutions, save its k-space as .npy"
        )
    return None


def _converted(name: str, converter: str) -> str:
    return f"{name}. Convert it to ISMRMRD with {converter}, or save its k-space as .npy"


def read(reading: Reading) -> Scan:
    raise InputError(f"{reading.path} is {_advice(reading.path)}.")


def recognises(reading: Reading) -> bool:
    return _advice(reading.path) is not None
