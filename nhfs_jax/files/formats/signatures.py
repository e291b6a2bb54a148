"""Tell a format by the content: standard input has no extension, and a file's may be wrong."""

import enum
import re
import struct

from nhfs_jax.files.errors import InputError
from nhfs_jax.files.formats.foreign import refuse_by_content


class Format(enum.StrEnum):
    TEXT = "text"
    WAV = "WAV"
    NPY = "npy"
    NPZ = "npz"
    MATLAB = "MATLAB"
    HDF5 = "HDF5"
    WORKBOOK = "xlsx"
    GZIP = "gzip"
    ZIP = "zip"


_SIGNATURES = {
    rb"RIF[FX]|RF64": Format.WAV,
    rb"\x93NUMPY": Format.NPY,
    rb"\x1f\x8b": Format.GZIP,
    rb"PK\x03\x04|PK\x05\x06": Format.ZIP,
    rb"MATLAB \d\.\d MAT|.{124}(\x00[\x01\x02]IM|[\x01\x02]\x00MI)": Format.MATLAB,
    rb"\x89HDF": Format.HDF5,
}
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an Excel workbook in the old .xls format, or one with a password; "
    "save it as .xlsx without a password, or the sheet as CSV",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, but not by gzip or zip; unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar(\x00|  \x00)": "a tar, 7z or RAR archive; unpack it first",
    rb"CDF[\x01\x02\x05]|PAR1\x15": "a binary data set; export CSV",
    rb"fLaC|OggS|ID3[\x02-\x04]|FORM....AIF|....ftyp": "audio that is not WAV; convert it to WAV",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save the array with numpy.save",
    rb"%PDF-": "a PDF document; export the data as CSV",
    rb"\s*<(\?xml|!DOCTYPE|!doctype|html)": "HTML or XML; export the data as CSV",
    rb'\s*(\{\s*"|\[\s*[\[{]|\[\s*-?[\d.]+\s*,)': "JSON; export the data as CSV",
}
_HEAD_BYTES = 265  # As far as the signature of tar.
_HDF5_OFFSETS = [2**k for k in range(9, 30)]  # A block of the user's own may come first.


def detect_format(content: bytes) -> Format:
    """An .npz file and a workbook count as ZIP, since only their members tell them apart."""
    head = content[:_HEAD_BYTES]
    for signature, file_format in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return file_format
    if is_matlab_4(head):
        return Format.MATLAB
    for signature, description in _UNSUPPORTED.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"the file is {description}")
    if any(content.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in _HDF5_OFFSETS):
        return Format.HDF5
    refuse_by_content(content)
    return Format.TEXT


def is_matlab_4(content: bytes) -> bool:
    """Version 4 has no signature, so go by the header of its first variable."""
    for order, first_type in (("<", 0), (">", 1000)) if len(content) > 20 else ():
        kind, _, _, is_complex, name_bytes = struct.unpack_from(order + "5I", content)
        is_known = 0 <= kind - first_type <= 52 and kind % 10 <= 2 and is_complex <= 1
        if is_known and re.fullmatch(rb"[ -~]+\x00+", content[20 : 20 + min(name_bytes, 200)]):
            return True
    return False
