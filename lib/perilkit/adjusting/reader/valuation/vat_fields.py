"""What a form's field says of VAT, as in "VAT status: registered" or "Base du chiffrage | HT"."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from perilkit.adjusting.reader.text.document import Row

_LABEL = re.compile(
    r"(?i)(?P<tax>(?:insured's )?vat(?: (?:status|position|treatment|basis|registered|recoverable))?|tax status"
    r"|(?:(?:régime|situation|statut|récupération|assujettie?|assujettissement) (?:de |à )?(?:la )?)?tva"
    r"(?: récupérable)?|régime fiscal)"
    r"|basis(?: of \w+)?|(?:valuation|settlement|price) basis|figures|amounts|base (?:d[eu] |d')\w+|montants"
)
_WITHOUT = re.compile(r"(?i)\bh\.?t\b|hors (?:taxes?|tva)|\b(?:ex\w*\.?(?: of)?|net of|before|without) vat")
_WITH = re.compile(r"(?i)\bttc\b|toutes taxes|\binc\w*\.?(?: of)? vat")
# The answers that need a label that names the tax. Of one who recovers it, they do not say what the figures are.
_ANSWERS = {
    "ex_vat": re.compile(r"(?i)(?:exclu(?:ded|sive|e)|not included|non (?:comprise|incluse))\.?$"),
    "with_vat": re.compile(r"(?i)(?:inclu(?:ded|sive|se)|comprise)\.?$"),
    "vat": re.compile(
        r"(?i)(?:yes|oui|(?:vat.)?registered|(?:fully )?recover|assujetti|récup)(?!.*\b(?:no|non|not)\b)"
    ),
}
_LONGEST_ANSWER = 80  # characters


def vat_fields(rows: Sequence[Row]) -> Iterator[tuple[str, Row]]:
    """Yield "ex_vat", "with_vat" or, if it leaves the basis open, "vat", with the row of each field about VAT."""
    for row in rows:
        texts = [cell.text for cell in row.cells]
        if len(texts) == 1:
            texts = texts[0].split(":", 1)
        for label, answer in pairwise(texts) if len(texts) in (2, 4) else ():
            named = _LABEL.fullmatch(label.strip(" :?")) if len(answer) <= _LONGEST_ANSWER else None
            if not named or (len(row.cells) > 2 and label is texts[2] and _WITH.search(answer)):
                continue  # "HT | TVA | TTC" heads some columns
            kinds = [kind for kind, wording in (("ex_vat", _WITHOUT), ("with_vat", _WITH)) if wording.search(answer)]
            if named["tax"] and not kinds:
                kinds = [kind for kind, wording in _ANSWERS.items() if wording.match(answer.strip())]
            if not re.search(r"\d[.,]\d\d|[€£$]", answer):
                yield from ((kind, row) for kind in kinds)
