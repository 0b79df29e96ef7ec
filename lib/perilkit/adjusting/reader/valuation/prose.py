"""Amounts in running text, with the words that label them."""

import re
from collections.abc import Iterator

from perilkit.adjusting.reader.text.document import MOST_CHARACTERS, Row
from perilkit.adjusting.reader.text.values import amounts_in, dates_in, rate_in, read_value
from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.labels import DEDUCTIONS, SETTLEMENT, read_amount_label, read_item_label, topic
from perilkit.adjusting.reader.valuation.sheet import Entry, Sheet, context_from

_LABEL_WORDS = 9  # more, and it is a sentence
_QUANTITY_TIMES_PRICE = re.compile(
    r"\d[\d ,.]{0,12}+[^\W\d]{0,8}[²³23€]? ?[x×*à@] ?[€£$]?\d[\d ,.]{0,12}+[^=:;]{0,14}?(?:=|soit|:)"
)
_NIL = re.compile(r"(?i): +(?:n[ée]ant|nil|none|aucune|sans(?: objet)?)\b(?= *[-–;.,]|  )")
_PER_UNIT = re.compile(r" ?(?:/|le |par |per )(?:m[²2l]?|u|unité|jour|nuit|mois|h|heure|day|night)\b")
_NEXT_TERM = (
    r" (?:et|and|ainsi que|puis|moins|outre|(?:auxquels|à quoi) s'ajoute|as well as|together with|along with|then) "
)
_WORDS_AFTER = re.compile(
    r" ?(?:de |d'|au titre d|pour |en |for |of |on |in |excess|deductible|vétusté)"
    rf"[^\d,;.():]{{0,40}}?(?={_NEXT_TERM}|\s*[,;.()]|: [a-z]|\s*$)"
)
_CLAUSE_AFTER = re.compile(
    rf" \([^\d()]{{1,30}}\)| [^\W\d][^\d,;.():€£$]{{0,50}}?(?={_NEXT_TERM}|\s*[,;.)]|\s*$| \(\D)"
)
_BARE_LINK = re.compile(r",? ?(?:and|et|plus|puis)? ?")
_ARTICLE = re.compile(r"(?i)\b(?:the|an?|your|their|his|her) $")
_DEDUCTIBLE_AFTER = re.compile(r"(?i)(?: (?!less|after|in\b|net\b)[a-z/-]+){0,3}? (?:excess|deductible)\b")
# In "moins 170 € de franchise : 1 986 €", the words name the amount before them, and not the result.
_TAKES_OFF = re.compile(r"(?i)\b(?:moins|less|minus|déduction (?:faite )?d[e']) ?$")
_DEDUCTION_AFTER = re.compile(r"(?i)(?: [^\W\d]+){0,3}? (?:franchise|excess|deductible|vétusté|depreciation)\b")
# "After depreciation of 80" gives what is taken off, where "a value after depreciation of 720" gives what remains.
_AFTER_TAKING = re.compile(
    r"(?i)(?:^\W*|, )(?:after|net of|après|déduction faite d[e'])(?: deducting| allowing for| déduction d[e'])?"
    r" ?(?:the |an? |la |une? )?([^\d,]{3,25}) (?:of|de) $"
)
_OF_WHICH = re.compile(r"(?i)[\d€£$].{0,6} (?:dont|of which) ")
_SENTENCE = re.compile(r"(?:L[ea]s? |L'|Une? |The |An? )[^:]*\d[^:]*(?: [^\W\d]+,?){2}\.")  # words follow its amount
_CLAUSE_END = re.compile(r"[;(]|(?<=[a-zé]{4})\. ")
_LONGEST_LABEL = 80  # characters
_LONGEST_HEADING = 60  # characters
_MOST_HEADINGS = 2  # lines without amounts, within one sheet


def labelled_figures(text: str, place: str, vocabulary: Vocabulary) -> Iterator[Entry]:
    """Yield each amount in a line of text, with the words that lead up to it."""
    text = _NIL.sub(": 0,00 €", text[:MOST_CHARACTERS].replace("\t", " "))
    if not text.rstrip(" .")[-1:].isdigit() and not any(each.value.is_money for each in amounts_in(text)):
        return
    for written in dates_in(text):
        text = text[: written.start] + " " * (written.end - written.start) + text[written.end :]
    text = _QUANTITY_TIMES_PRICE.sub(": ", text)
    found = [
        each
        for each in amounts_in(text)
        if (each.value.is_money and not _PER_UNIT.match(text, each.end))
        or (not text[each.end :].strip(" .") and text[: each.start].rstrip().endswith(":"))
    ]
    start, outer = 0, ""
    is_wordy = len(found) > 1 and text[:1].isalpha() and sum(word.isalpha() for word in text.split()) > _LABEL_WORDS + 1
    is_wordy = is_wordy or bool(_SENTENCE.fullmatch(text)) or (len(found) > 2 and bool(_OF_WHICH.search(text)))
    for each, following in zip(found, [*found[1:], None], strict=False):
        lead, start = text[start : each.start], each.end
        *earlier, label = _CLAUSE_END.split(re.sub(r"\(([^()]*)\)", r"[\1]", lead))
        if ")" in label:
            label = f"{outer} {label.rpartition(')')[2]}"
        outer = earlier[-1] if earlier else outer
        if not vocabulary.words(label) and earlier:
            label = earlier[-1]
        trail = _WORDS_AFTER.match(text, each.end, following.start if following else len(text))
        if trail and _is_label(trail[0], label, vocabulary):
            label, start = trail[0], trail.end()
        elif after := _figure_named_after(text, each.end, label, vocabulary):
            label, start = after, each.end + len(after)
        elif trail and read_item_label(trail[0], vocabulary).item:
            label, start = f"{label}\t{trail[0]}", trail.end()  # if they name two items, it is for review
        if (taken := _AFTER_TAKING.search(label)) and read_amount_label(taken[1], vocabulary).key == "depreciation":
            label = taken[1]
        label = _deciding_clause(label, vocabulary)
        is_named = read_item_label(label, vocabulary).item or read_amount_label(label, vocabulary).key not in (
            None,
            "quantity",
            "detail",
        )
        if not each.value.is_money and not is_named:
            continue
        value = each.value._replace(rate=rate_in(label))
        yield Entry(label.strip(" :,"), {0: value}, place, is_sentence=len(lead.split()) > _LABEL_WORDS or is_wordy)


def _is_label(trail: str, lead: str, vocabulary: Vocabulary) -> bool:
    """Whether the words after an amount name it, as in '500 € pour le mobilier', when those before it do not."""
    before, after = read_amount_label(lead, vocabulary), read_amount_label(trail, vocabulary)
    if _BARE_LINK.fullmatch(lead) and trail.lstrip().startswith(("for ", "pour ")) and after.key is None:
        return True
    is_named = read_item_label(trail, vocabulary).item or after.key in (
        "deductible",
        "depreciation",
        "vat",
        "gross",
        "net",
    )
    return bool(is_named) and before.key in (None, "amount") and not read_item_label(lead, vocabulary).item


def _figure_named_after(text: str, end: int, lead: str, vocabulary: Vocabulary) -> str:
    """Return the words after an amount that say which figure it is, as in "the £250 excess" or "150 € (franchise)"."""
    if _ARTICLE.search(lead) and (deductible := _DEDUCTIBLE_AFTER.match(text, end)):
        return deductible[0]
    if _TAKES_OFF.search(lead) and (deduction := _DEDUCTION_AFTER.match(text, end)):
        return deduction[0]
    after = _CLAUSE_AFTER.match(text, end) if text[end - 1] != "." else None
    key = read_amount_label(after[0], vocabulary).key if after else None
    if not after or key not in (*SETTLEMENT, "depreciation", "net"):
        return ""
    before = read_amount_label(lead, vocabulary).key
    if _ARTICLE.search(lead) and key in ("deductible", "depreciation", "deferred", *DEDUCTIONS):
        return after[0]
    is_open = before in (None, "amount") and not read_item_label(lead, vocabulary).item
    # "Nous réglons 315 € sur factures" says more exactly which indemnity it is.
    is_narrowed = before == "indemnity" and key in ("immediate", "deferred", "direct") and "(" not in after[0]
    return after[0] if is_open or is_narrowed else ""


def _deciding_clause(label: str, vocabulary: Vocabulary) -> str:
    """Return the last part of a sentence that names a figure rather than qualifying one."""
    key = read_amount_label(label, vocabulary).key
    if key == "aside":
        return label
    for part in reversed(label.split(", ")) if len(label.split()) > _LABEL_WORDS or key in DEDUCTIONS else ():
        keys = set(vocabulary.meanings("amounts", part))
        if keys & {"deductible", "immediate", "deferred", "indemnity"}:
            return part
    return label


def text_sheets(rows: list[Row], above: list[str], vocabulary: Vocabulary) -> Iterator[Sheet]:
    """Gather the amounts of lines of text into sheets, starting another where the subject changes."""
    sheet: Sheet | None = None
    for row in rows:
        text = row.text
        entries = list(labelled_figures(text, row.place, vocabulary)) if amounts_in(text[:MOST_CHARACTERS]) else []
        label, colon, rest = text.rpartition(":")
        if not entries and colon and len(label) < _LONGEST_LABEL and (value := read_value(rest.strip(" .\t"))):
            entries = [Entry(label, {0: value}, row.place)] if not value.number else []
        if not entries:
            above.append(text)
            continue
        is_new_topic = len(above) > _MOST_HEADINGS or any(
            len(each) > _LONGEST_HEADING or topic(each, vocabulary) for each in above
        )
        if sheet and (is_new_topic or entries[0].is_sentence != sheet.entries[-1].is_sentence):
            yield sheet
            sheet = None
        if sheet:
            sheet.entries += [Entry(heading, {}, row.place) for heading in above]
        else:
            sheet = Sheet([], context=context_from(above))
        sheet.entries += entries
        if entries[0].is_sentence and text.rstrip().endswith(":"):
            above[:] = [text]
        else:
            above.clear()
    if sheet:
        yield sheet
