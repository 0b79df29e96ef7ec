"""Zip folders, e-mails and scans of reports, made for the tests."""

import io
import struct
import zipfile
from email.message import EmailMessage

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from perilkit.adjusting.reader.formats.office.conversion import LIBREOFFICE
from perilkit.adjusting.reader.formats.scans.tesseract import TESSERACT

needs_libreoffice = pytest.mark.skipif(not LIBREOFFICE.find(), reason="LibreOffice is not installed")
needs_tesseract = pytest.mark.skipif(not TESSERACT.find(), reason="Tesseract is not installed")
END, FREE = 0xFFFFFFFE, 0xFFFFFFFF


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def mail(*attachments):
    """An e-mail with attachments, each a name and its bytes, or a forwarded e-mail."""
    message = EmailMessage()
    message["From"], message["Subject"] = "cabinet@example.org", "Rapport"
    message.set_content("Veuillez trouver ci-joint notre rapport.")
    for each in attachments:
        if isinstance(each, EmailMessage):
            message.add_attachment(each)
        else:
            message.add_attachment(each[1], "application", "octet-stream", filename=each[0])
    return message


def outlook_message(*attachments):
    """The storages of a .msg file, after [MS-OXMSG]. An attachment is a name, with bytes or another message."""
    message = {"__properties_version1.0": bytes(32)}
    for rank, (name, content) in enumerate(attachments):
        tag = "3701000D" if isinstance(content, dict) else "37010102"
        own = {"__substg1.0_3707001F": name.encode("utf-16-le"), f"__substg1.0_{tag}": content}
        message[f"__attach_version1.0_#{rank:08X}"] = own
    return message


def compound_file(tree):
    """A compound file of under 60 kB, after [MS-CFB], from nested dictionaries of streams."""
    sectors, chains, small, small_chains = bytearray(), [0xFFFFFFFD], bytearray(), []

    def store(content, data=sectors, chain=chains, size=512):
        start, count = len(chain), -(-len(content) // size)
        data += content.ljust(count * size, b"\0")
        chain += [*range(start + 1, start + count), END]
        return start

    def add(storage):
        following = FREE
        for name, content in storage.items():
            if isinstance(content, dict):
                entries.append((name, 1, following, add(content), 0, 0))
            else:
                start = store(content, small, small_chains, 64) if len(content) < 4096 else store(content)
                entries.append((name, 2, following, FREE, start, len(content)))
            following = len(entries) - 1
        return following

    def table(chain):
        return struct.pack(f"<{len(chain)}I", *chain) + b"\xff" * (-4 * len(chain) % 512)

    entries = [None]
    entries[0] = ("Root Entry", 5, FREE, add(tree), store(small), len(small))
    directory = b"".join(
        struct.pack("<64sHBB3I36xIQ", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, FREE, *places)
        for name, kind, *places in entries
    )
    starts = store(directory), 0, 4096, store(table(small_chains)), len(table(small_chains)) // 512, END, 0
    header = struct.pack("<8s16x5H10x8I", bytes.fromhex("d0cf11e0a1b11ae1"), 0x3E, 3, 0xFFFE, 9, 6, 1, *starts)
    return header + struct.pack("<109I", 0, *[FREE] * 108) + table(chains) + bytes(sectors)


def printed(sketch, *, is_ruled=False, dark_rows=()):
    """A picture at 200 dpi of lines of text, whose cells are parted by |."""
    from matplotlib import get_data_path

    font, lines = ImageFont.truetype(f"{get_data_path()}/fonts/ttf/DejaVuSans.ttf", 26), sketch.strip().split("\n")
    picture = Image.new("L", (1300, 56 * len(lines) + 200), "white")
    draw = ImageDraw.Draw(picture)
    for rank, line in enumerate(lines):
        top, cells = 100 + 56 * rank, [cell.strip() for cell in line.split("|")]
        for column, cell in enumerate(cells):
            left, right = (60, 420) if column == 0 else (160 + 260 * column, 420 + 260 * column)
            if len(cells) > 1 and is_ruled:
                draw.rectangle((left, top, right, top + 56), 50 if rank in dark_rows else None, 0, 2)
            place, anchor = ((right - 12, top + 28), "rm") if column else ((left + 12, top + 28), "lm")
            draw.text(place, cell, 255 if rank in dark_rows else 0, font, anchor)
    return picture


def scanned(picture, degrees):
    """The picture as a scanner gives it: turned, soft, grey and grainy."""
    soft = picture.rotate(degrees, Image.Resampling.BICUBIC, expand=True, fillcolor=255).filter(ImageFilter.SMOOTH)
    grain = np.random.default_rng(1).normal(20, 6, (soft.height, soft.width))
    return Image.fromarray((0.85 * np.asarray(soft) + grain).clip(0, 255).astype(np.uint8))


def photograph():
    from matplotlib.cbook import get_sample_data

    with get_sample_data("grace_hopper.jpg") as stream:
        return Image.open(stream).resize((900, 1050))


def saved(picture, kind="PNG", **options):
    stream = io.BytesIO()
    picture.save(stream, kind, **options)
    return stream.getvalue()
