"""From a file to its bytes, unpacked; and the formats that are known to be no tables."""

import gzip
import zlib
from pathlib import Path

from dynsys.errors import InputError

NETCDF = (b"\x89HDF\r\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_OTHER_FORMATS = {
    NETCDF: "a netCDF or HDF5 file",
    (b"GRIB\x00",): "a GRIB file",
    (b"PAR1\x15",): "a Parquet file",
    (b"MATLAB 5.0",): "a MATLAB file",
    (b"\x00\x00\x27\x0a",): "a shapefile",
    (b"SQLite format 3",): "a GeoPackage or SQLite database",
    (b"II*\x00", b"MM\x00*"): "a GeoTIFF or other TIFF image",
    (b"%PDF-",): "a PDF file",
    (b"BZh91AY", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd"): "packed, but not by gzip",
}


def read_bytes(file: Path, most: int) -> bytes:
    """At most so many bytes of a file, after unpacking if it is gzip."""
    try:
        with file.open("rb") as stream:
            packed = stream.peek(2)[:2] == b"\x1f\x8b"
            return (gzip.GzipFile(fileobj=stream) if packed else stream).read(most)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{file} is a damaged gzip file ({error}).") from None
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None


def refuse_other_formats(data: bytes, source: str) -> None:
    """Name a binary format by its first bytes."""
    for signatures, name in _OTHER_FORMATS.items():
        if data.startswith(signatures):
            raise InputError(f"{source} is {name}, which is not read here. Export it as a table.")
