"""What a form's field says of VAT, as in "VAT status: registered" or "Base du chiffrage | HT"."""

import re
from collections.abc import Iterator, Sequence

from perilkit.adjusting.reader.text.document import Row

_CUE = re.compile(r"vat|tva|tax|ttc|h\.?t|fiscal")  # which passes over most rows quickly
_LABEL = re.compile(
    r"(?i)(?P<tax>(?:insured's )?vat(?: (?:status|position|treatment|basis|registered|recoverable))?|tax status"
    r"|(?:(?:régime|situation|statut|récupération|assujettie?|assujettissement) (?:de |à )?(?:la )?)?tva"
    r"(?: récupérable)?|régime fiscal|taxe)"
    r"|basis(?: of \w+)?|(?:valuation|settlement|price) basis|figures|amounts|base (?:d[eu] |d')\w+|montants"
)
_WITHOUT = re.compile(r"(?i)\bh\.?t\b|hors (?:taxes?|tva)|\b(?:ex\w*\.?(?: of)?|net of|before|without) vat")
_WITH = re.compile(r"(?i)\bttc\b|toutes taxes|\binc\w*\.?(?: of)? vat")
# The answers that need a label that names the tax.
_ANSWERS = {
    "ex_vat": re.compile(r"(?i)(?:exclu(?:ded|sive|e)|not included|non (?:comprise|incluse))\.?$"),
    "with_vat": re.compile(r"(?i)(?:inclu(?:ded|sive|se)|comprise)\.?$"),
}
_RECOVERED = re.compile(
    r"(?i)^(?!.*\b(?:no|non|not|ne|pas|cannot)\b).*\b(?:yes|oui|registered|recover|assujetti|récup)"
)
_NOT_THE_DAMAGE = re.compile(r"(?i)\d|unit|\bp\.?u\b|\brates?\b|devis\b|quot|factur|invoice|honoraires|\bfees?\b|irsi")
_LONGEST_ROW = 120  # characters


def vat_fields(rows: Sequence[Row]) -> Iterator[tuple[str, Row]]:
    """Yield "ex_vat", "with_vat" or, if it leaves the basis open, "vat", with the row of each field about VAT."""
    for row in rows:
        if len(row.cells) not in (1, 2, 4) or len(text := row.text) > _LONGEST_ROW or not _CUE.search(text.lower()):
            continue
        texts = [cell.text for cell in row.cells]
        if len(texts) > 2 and _WITH.search(texts[-1]) and _WITHOUT.search(text):
            continue  # "HT | TVA | TTC" heads some columns
        texts = texts[0].split(":", 1) if len(texts) == 1 else texts
        for label, answer in zip(texts[::2], [*texts[1::2], ""], strict=False):
            yield from ((kind, row) for kind in _kinds(label.strip(" :?"), answer.strip()))


def _kinds(label: str, answer: str) -> list[str]:
    named, whole = _LABEL.fullmatch(label), f"{label} {answer}"
    if not named:
        return ["vat"] if _WITHOUT.search(whole) and not _NOT_THE_DAMAGE.search(whole) else []
    if re.search(r"\d[.,]\d\d|[€£$] ?\d|\d ?€", answer):
        return []
    kinds = [kind for kind, wording in (("ex_vat", _WITHOUT), ("with_vat", _WITH)) if wording.search(answer)]
    if kinds or not named["tax"]:
        return kinds
    # That the insured recovers VAT does not say whether the figures have it.
    kinds = [kind for kind, wording in _ANSWERS.items() if wording.match(answer)]
    return kinds or (["vat"] if _RECOVERED.match(answer) else [])
