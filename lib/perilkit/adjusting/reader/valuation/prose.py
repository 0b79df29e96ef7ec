"""Amounts in running text, with the words that label them."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

from perilkit.adjusting.reader.text.document import MOST_CHARACTERS, SENTENCE_END, Row, is_paragraph
from perilkit.adjusting.reader.text.values import (
    DIGIT,
    AmountInText,
    Value,
    amounts_in,
    dates_in,
    money_in,
    rate_in,
    read_value,
)
from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.labels import DEDUCTIONS, SETTLEMENT, read_amount_label, read_item_label, topic
from perilkit.adjusting.reader.valuation.lines import agrees
from perilkit.adjusting.reader.valuation.sheet import Entry, Sheet, context_from

_LABEL_WORDS = 9  # more, and it is a sentence
_QUANTITY_TIMES_PRICE = re.compile(
    r"\d[\d ,.]{0,12}+[^\W\d]{0,8}[²³23€]? ?[x×*à@] ?[€£$]?\d[\d ,.]{0,12}+[^=:;]{0,14}?(?:=|soit|:)"
)
_NIL = re.compile(r"(?i): +(?:n[ée]ant|nil|none|aucune|sans(?: objet)?)\b(?= *[-–;.,]|  )")
_ENDS_WITH_FIGURE = re.compile(r": *[-–+]? ?\d[\d .,']*$")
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
_ARTICLE = re.compile(r"(?i)\b(?:the|an?|your|their|his|her) (?:(?:flat|single|standard|usual|combined|agreed) )?$")
_SUM_GOES_ON = re.compile(r" ?(?:moins|less|minus|[-–+]) .*(?:soit|=) ?[€£$]?\d")
_RESULT = re.compile(r"(?:.*, )?soit |.*= ?")
_BULLET = re.compile(r"\s*(?:[•▪*–-]|\w\w?[).°]) ")
_BEFORE_DEDUCTIBLE = re.compile(
    r"(?i)\b(?:avant|before) .{0,20}\b((?:franchise|excess|deductible)(?: \w+)? (?:de|of) )$"
)
_NAMES_TOTAL = re.compile(r"(?i)total|montant|dommage|indemnit|amount|loss")
_DEDUCTIBLE_AFTER = re.compile(r"(?i)(?: (?!less|after|in\b|net\b)[a-z/-]+){0,3}? (?:excess|deductible)\b")
_SAID_TO_BE_DEDUCTIBLE = re.compile(
    r"(?i)(?: \(|,? (?:as|being|which is|by way of|à titre de|au titre de|comme|qui est) )"
    r"(?:(?:the|your|their|his|her|an?|la|sa|votre|leur|policy) ){0,2}(?:excess|deductible|franchise)(?:\)|(?=[,;.]|$))"
)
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
_BRACKETED = re.compile(r"\(([^()]*)\)")
_CLAUSE_END = re.compile(r"[;(]|(?<=[a-zé]{4})\. ")
_LONGEST_LABEL = 80  # characters
_LONGEST_HEADING = 60  # characters
_MOST_HEADINGS = 2  # lines without amounts, within one sheet


def labelled_figures(text: str, place: str, vocabulary: Vocabulary) -> Iterator[Entry]:
    """Yield each amount in a line of text, with the words that lead up to it."""
    text = _NIL.sub(": 0,00 €", text[:MOST_CHARACTERS].replace("\t", " "))
    if not (money_in(text) or _ENDS_WITH_FIGURE.search(text)):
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
    is_listed = bool(_BULLET.match(text)) and not is_paragraph(text)
    is_wordy = _is_wordy(text, len(found))
    before, result_label = 0, ""
    for each, lead, label in _with_labels(text, found, vocabulary):
        value, key = each.value._replace(rate=rate_in(label)), read_amount_label(label, vocabulary).key
        if not value.is_money and key in (None, "quantity", "detail") and not read_item_label(label, vocabulary).item:
            continue
        if _is_left_after_wear(value, before, label, vocabulary):
            label, value = "depreciation", value._replace(cents=before - (value.cents or 0))
        elif key in ("indemnity", "immediate") and _SUM_GOES_ON.match(text, each.end):
            label, result_label, is_wordy = "amount", label, True  # "Indemnity: 1,000 less 100 = 900"
        elif result_label and _RESULT.fullmatch(label):
            label, result_label = result_label, ""
        before = each.value.cents or 0
        is_sentence = (len(lead.split()) > _LABEL_WORDS or is_wordy) and not is_listed
        sentence = "" if is_listed else _sentence_at(text, each.start)
        yield Entry(label.strip(" :,"), {0: value}, place, is_sentence=is_sentence, sentence=sentence)


def _is_wordy(text: str, amounts: int) -> bool:
    """Whether a line is made of sentences, however few words stand before each of its amounts."""
    if amounts > 1 and text[:1].isalpha() and sum(word.isalpha() for word in text.split()) > _LABEL_WORDS + 1:
        return True
    is_itemised = amounts > 2 and bool(_OF_WHICH.search(text))
    return (
        is_itemised or ((". " in text or text.endswith(".")) and is_paragraph(text)) or bool(_SENTENCE.fullmatch(text))
    )


def _with_labels(
    text: str, found: Sequence[AmountInText], vocabulary: Vocabulary
) -> Iterator[tuple[AmountInText, str, str]]:
    """Yield each amount, with the words that lead up to it and those that name it, which may follow it."""
    start, outer = 0, ""
    for each, following in zip(found, [*found[1:], None], strict=False):
        lead, start = text[start : each.start], each.end
        *earlier, label = _CLAUSE_END.split(_BRACKETED.sub(r"[\1]", lead) if ")" in lead else lead)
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
        yield each, lead, _deciding_words(label, vocabulary)


def _sentence_at(text: str, position: int) -> str:
    """Return the sentence around a position, in lower case, or "" if the text is only a label and its amount."""
    ends = [match.end() for match in SENTENCE_END.finditer(text)]
    start = max((at for at in ends if at <= position), default=0)
    end = min((at for at in ends if at > position), default=len(text))
    return text[start:end].lower() if len(text.split()) > _LABEL_WORDS or text.endswith(".") else ""


def _is_left_after_wear(value: Value, before: int, label: str, vocabulary: Vocabulary) -> bool:
    """Whether an amount is what depreciation leaves of the one before it: "500 €, vétusté 20 %, soit 400 €"."""
    if value.rate is None or not before or value.rate == 1 - value.rate:
        return False
    is_left = agrees(value.cents or 0, before * (1 - value.rate))
    return is_left and "depreciation" in vocabulary.meanings("amounts", label)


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
    if said := _SAID_TO_BE_DEDUCTIBLE.match(text, end):
        return said[0]
    if _TAKES_OFF.search(lead) and (deduction := _DEDUCTION_AFTER.match(text, end)):
        return deduction[0]
    after = _CLAUSE_AFTER.match(text, end) if text[end - 1] != "." else None
    key = read_amount_label(after[0], vocabulary).key if after else None
    if not after or key not in (*SETTLEMENT, "depreciation", "net"):
        return after[0] if after and key == "sums_insured" and _ARTICLE.search(lead) else ""
    before = read_amount_label(lead, vocabulary).key
    if _ARTICLE.search(lead) and key in ("deductible", "depreciation", "deferred", *DEDUCTIONS):
        return after[0]
    is_subject = key == "indemnity" and lead.endswith(", ")  # "With the excess applied, £900 is payable"
    is_open = (is_subject or before in (None, "amount")) and not read_item_label(lead, vocabulary).item
    # "Nous réglons 315 € sur factures" says more exactly which indemnity it is.
    is_narrowed = before == "indemnity" and key in ("immediate", "deferred", "direct") and "(" not in after[0]
    return after[0] if is_open or is_narrowed else ""


@lru_cache(maxsize=5000)
def _deciding_words(label: str, vocabulary: Vocabulary) -> str:
    """Return the last part of a sentence that names a figure rather than qualifying one."""
    if (taken := _AFTER_TAKING.search(label)) and read_amount_label(taken[1], vocabulary).key == "depreciation":
        return taken[1]
    if (named := _BEFORE_DEDUCTIBLE.search(label)) and not _NAMES_TOTAL.search(label):
        return named[1]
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
        entries = list(labelled_figures(text, row.place, vocabulary)) if DIGIT.search(text) else []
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
