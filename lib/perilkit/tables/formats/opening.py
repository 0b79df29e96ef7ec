"""Choosing the reader that a source's format calls for."""

from perilkit.tables.files import File
from perilkit.tables.formats.delimited import DelimitedFile, warn_if_cut_short
from perilkit.tables.formats.encodings import as_utf8
from perilkit.tables.formats.fixed_width import open_fixed_width
from perilkit.tables.formats.typed_files import open_typed
from perilkit.tables.options import ReadOptions
from perilkit.tables.sources import Source


def open_file(source: Source, options: ReadOptions) -> File:
    if source.format == "text":
        path = as_utf8(source.name, source.path, options.encoding, is_piped=source.is_piped)
        file = open_fixed_width(source.name, path, options) or DelimitedFile(source.name, path, options)
        warn_if_cut_short(source, path)
        return file
    if source.format == "sas":
        from perilkit.tables.formats.sas import open_sas

        return open_sas(source, options)
    if source.format == "excel":
        from perilkit.tables.formats.excel import open_sheet

        return open_sheet(source, options)
    return open_typed(source, options)
