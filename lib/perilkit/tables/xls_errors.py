"""The error cells of an .xls workbook, which fastexcel passes off as blanks. The layouts are [MS-CFB] and [MS-XLS]."""

import re
import struct
from collections.abc import Iterator, Sequence

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_FORMULA, _EOF, _SHEET, _BOOL_OR_ERROR, _BOF = 0x6, 0xA, 0x85, 0x205, 0x809
_MAY_HOLD_AN_ERROR = re.compile(rb"\x05\x02\x08\0.{7}\x01|\x02\0.{4}\xff\xff", re.DOTALL)
_LAST_SECTOR, _SMALL_SECTOR, _SMALL_STREAM = 0xFFFFFFFA, 64, 4096


def error_cells(content: bytes, sheet: int) -> Iterator[tuple[int, int, str]]:
    """The row and column, from 0, and the text of each error in the sheet at this position."""
    stream = _workbook_stream(content)
    if not _MAY_HOLD_AN_ERROR.search(stream):
        return
    starts = [int.from_bytes(body[:4], "little") for kind, body in _records(stream, 0) if kind == _SHEET]
    for kind, body in _records(stream, starts[sheet]):
        if kind == _BOOL_OR_ERROR and body[7]:
            code = body[6]
        elif kind == _FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff":
            code = body[8]
        else:
            continue
        row, column = struct.unpack_from("<HH", body)
        yield row, column, _ERRORS.get(code, "#ERROR!")


def _records(stream: bytes, position: int) -> Iterator[tuple[int, bytes]]:
    """Those of the part that starts here. A chart is a part within its sheet's."""
    depth = 0
    while position + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, position)
        depth += (kind == _BOF) - (kind == _EOF)
        if depth < 1:
            return
        yield kind, stream[position + 4 : position + 4 + size]
        position += 4 + size


def _numbers(data: bytes) -> list[int]:
    return list(struct.unpack_from(f"<{len(data) // 4}I", data))


def _chain(data: bytes, size: int, following: Sequence[int], sector: int) -> bytes:
    pieces: dict[int, bytes] = {}
    while sector < len(following) and sector not in pieces:
        pieces[sector] = data[sector * size : (sector + 1) * size]
        sector = following[sector]
    return b"".join(pieces.values())


def _workbook_stream(content: bytes) -> bytes:
    """The file is a small file system: a table gives each sector's successor."""
    size = 1 << content[30]
    sectors, header = content[size:], _numbers(content[:512])
    directory_start, small_table_start, more, table_sectors = header[12], header[15], header[17], header[19:]
    while more < _LAST_SECTOR and len(table_sectors) < len(sectors) // size:
        *listed, more = _numbers(sectors[more * size : (more + 1) * size])
        table_sectors += listed
    following = _numbers(b"".join(sectors[each * size : (each + 1) * size] for each in table_sectors))
    directory = _chain(sectors, size, following, directory_start)
    entries = [struct.unpack_from("<64s52xII", directory, start) for start in range(0, len(directory) - 127, 128)]
    for name, start, length in entries:
        if name.decode("utf-16-le", "replace").partition("\0")[0].lower() in ("workbook", "book"):
            if length >= _SMALL_STREAM:
                return _chain(sectors, size, following, start)[:length]
            small_sectors, small_table = (
                _chain(sectors, size, following, s) for s in (entries[0][1], small_table_start)
            )
            return _chain(small_sectors, _SMALL_SECTOR, _numbers(small_table), start)[:length]
    return b""
