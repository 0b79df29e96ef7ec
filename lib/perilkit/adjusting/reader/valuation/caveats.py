"""Sentences that change what a valuation means, although its figures add up.

They may give its scale, its VAT or its depreciation, refuse a part of it, or add to it. Each is a doubt unless the
columns or the settlement bear it out.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

from perilkit.adjusting.reader.text.document import MOST_CHARACTERS, SENTENCE_END, Doubt, Row
from perilkit.adjusting.reader.text.values import money_in, money_text, read_value
from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.background import REVISION, is_background, leaves_out_a_line
from perilkit.adjusting.reader.valuation.checks import CheckedLines
from perilkit.adjusting.reader.valuation.choice import Valuation
from perilkit.adjusting.reader.valuation.labels import SET_ASIDE
from perilkit.adjusting.reader.valuation.lines import HIGHEST_VAT, agrees_with_any, total_before_vat, total_cost
from perilkit.adjusting.reader.valuation.other_tables import lines_and_items
from perilkit.adjusting.reader.valuation.vat_fields import vat_fields

_FIGURES = r"(?:montants?|prix|chiffr\w+|sommes|valeurs|évaluations?|estimations?|dommages|amounts?|figures?|prices"
_FIGURES += r"|costs|values|sums|rates|valuations?|totals?)\b"
_WEAR = r"(?:v[ée]tust[ée]|abattement|dépréciation|décote|usure|wear (?:and|&) tear|\bwear\b|depreciation|betterment"
_WEAR += r"|age and condition)"
_USED = r"(?:valeur (?:d'usage|vénale)|indemnity basis|actual cash value|second-hand|market value|depreciated"
_USED += r"|d'occasion|\b[âa]ge\b|ancienneté)"
_DENIAL = r"(?:aucun|\b(?:sans|pas|non|no|not|nil)\b|without|néant|avant|before|\b0 ?%|due to|caused by|exclu)"
_DEDUCTIBLE = r"(?:franchise|excess|deductible)"
# Each kind of caveat: words that it must contain, to be found quickly; how it is worded; and what rules it out.
_WORDINGS = {
    "scale": (
        r"milli|k€|keur|m€|k£|£k|\$k|thousand|000|francs",
        r"\b(?:en|in) (?:milliers|millions|thousands|millions|francs)|(?<!\d)(?<!\d )\b(?:k€|keur|m€|k£)|[£$]k\b"
        r"|[£$€] ?'?000(?![\d,.])|(?<!de )milliers d'euros|(?<![\d,.])'000",
        r"capita|chiffre d'affaires|turnover",
    ),
    "ex_vat": (
        r"\bh\.?t\b|tax|tva|vat",
        rf"(?:{_FIGURES}|milliers|k€|thousands).{{0,80}}(?:\bh\.?t\b|hors (?:taxes?|tva)|"
        r"(?:exclu\w+(?: of)?|ex|net of|before|plus|subject to|not include|without) "
        r"(?:the |recoverable )?(?:vat|(?:sales )?tax))"
        r"|(?:vat|tva) (?:is |est )?(?:not included|excluded|exclusive|non comprise)"
        r"|\b(?:vat|tax)(?:, which)? (?:is|has been) (?:therefore )?"
        r"(?:left out|omitted|excluded|disregarded|stripped out)"
        r"|(?:recover|regist)\w*\b.{0,45}\b(?:left out|omitted)\b"
        r"|\bwe have (?:therefore )?(?:left out|omitted|excluded) (?:the )?(?:vat|tax)\b"
        r"|\b(?:left|leaves?) (?:the )?vat out\b|\bexclusive of vat throughout"
        r"|récup[èé]r\w+ la (?:taxe|tva)\b.{0,50}(?:n'en t\w+ pas compte|ne l'inclu\w+ pas|ne la ret\w+ pas)"
        r"|\b(?:taxe|tva)\b.{0,80}(?:aucun.{0,40}ne la compren|ne la compren\w+ pas|n'y figure)"
        rf"|{_FIGURES}.{{0,80}}(?:ne compren\w+ pas la|n'inclu\w+ pas la|sans|nets? de) (?:tva|taxe)",
        r"\d ?[€£]|[€£$] ?\d|unitaire|unit |irsi|tranche|seuil|recours|honoraires|devis|\bfees?\b|quot",
    ),
    "with_vat": (
        r"ttc|tax|tva|vat",
        rf"{_FIGURES}.{{0,80}}(?:\bttc\b|toutes taxes|(?:tva|taxes?) (?:compris|inclus)|(?<!not )inclu\w+(?: of)? vat)",
        r"\d ?[€£]|[€£$] ?\d|\bht\b|hors|exclu|honoraires|devis|\bfees?\b|quot",
    ),
    "vat_added": (
        r"tva|vat|tax",
        r"(?:\btva|\bvat|sales tax)\b.{0,50}(?:en sus|en plus|sera |seront |à ajouter|s'ajout"
        r"|sur (?:présentation|factur)"
        r"|will be|to be added|in addition|on top|is payable|is extra)|(?:ajouter|s'ajoute|majorer de"
        r"|add) (?:la )?(?:tva|vat)"
        r"|(?:hors tva|plus vat).{0,12}\d ?%",
        r"récup|recover|reclaim|registered|honoraires|\bfees?\b|ne sera|not be",
    ),
    "recovered": (
        r"tva|vat|taxe",
        r"(?:récup[èé]r|déduire|déductib|assujetti|recover|reclaim|registered)\w*.{0,30}\b(?:tva|vat|taxe)\b"
        r"|\b(?:tva|vat)\b.{0,20}(?:récup[èé]r|déductible|recover|reclaim|registered)",
        r"\b(?:ne|non|pas|not|no|cannot|unable|un\w+ed|irrecoverable)\b.{0,25}(?:récup|dédu|assujetti|recover|reclaim"
        r"|regist|vat)|irrecov|unregist|(?:tva|vat|registered)\W+(?:non?|n°|number)(?!\w)|england|honoraires|\bfees?\b",
    ),
    "vat": (
        r"tva|vat",
        r"\b(?:tva|vat)\b",
        r"\d|récup|assujetti|recover|reclaim|regist|number|honoraires|\bfees?\b|devis|quot|factur|invoice|inclu|compris",
    ),
    "wear": (
        r"tust|abatt|préci|décote|usure|wear|preci|betterm|condition|valeur|basis|value|occasion|âge|\bage|ancienn|second-h",
        rf"(?:déduit|déduction|après|nets?(?:tes?)? d|appliqu|compte|intègr|after|net of|deduct|allow|less"
        rf"|reflect|adjusted"
        rf"|reduc|account of).{{0,40}}{_WEAR}|{_WEAR}.{{0,40}}(?:déduit|appliqu|compris|inclus|intégr|retranch|deducted"
        rf"|applied|taken|allowed|allowance)|{_FIGURES}.{{0,50}}{_USED}"
        rf"|{_FIGURES}.{{0,50}}(?:pas|not) (?:en |on a )?(?:valeur à neuf|new.for.old)",
        rf"{_DENIAL}[^,;]*(?:{_WEAR}|{_USED})|(?:{_WEAR}|{_USED})[^,;]*{_DENIAL}"
        rf"|^(?!.*{_FIGURES}).*(?:contrat|police|policy|garantie)",
    ),
    "refusal": (
        r"garanti|charge|couver|retenu|indemnis|exclu|refus|rejet|écart|cover|declin|reject|repudi|allow|payable|denied"
        r"|appartien|relève|incombe|moitié|belong|responsibility|matter for|half of",
        r"(?:\bne |\bn')[^,]{0,40}(?:garantie?s?|prise?s? en charge|couverte?s?|retenue?s?|retenons|indemnis[éa]\w*)\b"
        r"|non (?:garanti|couvert|retenu|pris|indemnis)|garantie (?:n'est pas|non) acquise|hors garantie|\bexclue?s?\b"
        r"|refusée?s?\b|rejetée?s?\b|écartée?s?\b|(?:à la|à sa) charge (?:d[eu] (?:l'assuré|bailleur|propri|la copro))"
        r"|not (?:be )?(?:covered|allowed|payable)|outside (?:the )?(?:policy|cover)|excluded|declined|rejected"
        r"|repudiated"
        r"|disallowed|denied|appartien|relèven?t? d|incombe|moitié|belongs? to|responsibility of"
        r"|matter for (?:the|its|his|her)"
        r"|\bhalf of",
        rf"pas exclu|not excluded|irsi|convention|appartient à l'assur|belongs? to the (?:insured|policyh)"
        rf"|{_DEDUCTIBLE}|{_WEAR} (?:n'|non)|aucune v|recours|responsabilit|liability|fraud|tva|vat",
    ),
    "unvalued": (
        r"chiffr|vérifi|évalu|justifier|assess|valued|quantif|verif|validat",
        r"(?:ser(?:a|ont)|pas encore(?: été)?|non encore) (?:chiffr|évalu|vérifi)|reste(?:nt)? à (?:chiffrer"
        r"|évaluer|justifier)"
        r"|(?:yet to|still to|remains? to|will) be (?:assessed|valued|quantified|verified)"
        r"|not (?:yet )?been (?:assessed|valued|quantified|verified|validated)",
        r"recours|recovery",
    ),
    "waiver": (
        _DEDUCTIBLE,
        rf"{_DEDUCTIBLE}.{{0,60}}(?:non appli|pas appli|ne s'applique|abrog|rachet|supprim|offerte|waived|not appl)"
        rf"|(?:waived?|sans application de) (?:the |la )?(?:\S+ )?{_DEDUCTIBLE}",
        r"\bif\b|\bsi\b|en cas",
    ),
    "deducted": (
        _DEDUCTIBLE,
        rf"{_FIGURES}.{{0,30}}\b(?:are|sont|s'entendent)\b.{{0,20}}"
        rf"(?:(?:net of|after|nets de|après).{{0,30}}{_DEDUCTIBLE}|franchise déduite)",
        r"before|avant",
    ),
    "floor": (_DEDUCTIBLE, rf"{_DEDUCTIBLE}.{{0,60}}%.{{0,60}}(?:mini|maxi)", r"soit|="),
}
_CUES = {kind: [re.compile(pattern) for pattern in patterns] for kind, patterns in _WORDINGS.items()}
_ANY_CUE = re.compile("|".join(words for words, _, _ in _WORDINGS.values()))
# A reason that opens a sentence denies nothing that follows: "As the policy is not new for old, ...".
_REASON = re.compile(r"^(?:[^,]*ant pas|faute d|en l'absence|comme |as |since |because )[^,]*, ")
_NOT_DAMAGE = re.compile(r"(?i)devis|quot|estimate of|irsi|convention|acheté|bought|purchased|%")
_OWED = re.compile(
    r"(?i)également|aussi|prise?s? en charge|rete?n[uo]|accept|accord|garanti|(?:régl|vers|pay|indemnis|rembours)er"
    r"|allow|agreed|payable|covered|reimburs|to be paid|recommend"
)
_WITH_VAT = re.compile(
    r"(?i)\bt\.?t\.?c\b|toutes taxes|(?:tva|taxes?) (?:compris|inclus)|avec (?:la )?tva"
    r"|\b(?:inc\w*\.?(?: of)?|with|after) (?:vat|tax)|\bvat[ -](?:inclu|added|is added)"
)
_NOT_OURS = re.compile(r"(?i)devis|quot|réclam|irsi|seuil|tranche|plafond de|honoraires|\bfees?\b")
_CAUSE = re.compile(r"fuite|cause|origine|canalisation|leak|pipe|source")
_DENIED = re.compile(r"(?i)(?:tva|vat|registered)\W+non?\b")
_STATEMENT = re.compile(
    rf"\b(?:all|tous|toutes) (?:les )?{_FIGURES}|{_FIGURES} (?:are|exclude|include|sont|s'entendent)"
)
_CURRENCIES = re.compile(r"[€£$]|\bchf\b")
_LONG_NUMBER = re.compile(r"[1-9]\d+")  # which is blanked, so that a firm's standard sentences are read only once
_SHORTEST_SENTENCE = 4  # words


def find_caveats(rows: Sequence[Row], valuation: Valuation, checked: CheckedLines, vocabulary: Vocabulary) -> None:
    """Add to `checked` a doubt for each caveat that is not borne out; take a waived deductible, or amounts ex VAT."""
    found: dict[str, list[tuple[Row, str]]] = {kind: [] for kind in _CUES}
    for row in rows:
        for cell in row.cells:
            for kind, sentence in () if read_value(cell.text) else _cues(cell.text):
                found[kind].append((row, sentence))
    doubts, places = checked.doubts, {line.place for line in checked.lines}
    for row, _ in [each for each in found["scale"] if each[0].place != valuation.scaled_by][:1]:
        doubts.append(Doubt("valuation", row.place, "its amounts may be in thousands, or in francs", cause="basis"))
    priced = [row for row in rows if row.place in places]
    if len(set(_CURRENCIES.findall(" ".join(row.text for row in priced).lower()))) > 1:
        doubts.append(Doubt("valuation", priced[0].place, "its lines are in several currencies", cause="basis"))
    _check_vat(found, rows, checked)
    doubts += list(_totals_with_vat(rows, checked))[:1]
    _check_wear(found["wear"], checked)
    for row, _ in () if checked.settlement.is_deducted else found["deducted"][:1]:
        doubts.append(Doubt("valuation", row.place, "its amounts may be after the deductible", cause="basis"))
    if checked.stated.get("deductible") and not checked.settlement.is_deducted:
        if found["waiver"] or any("waiver" in dict(_cues(row.text)) for row in rows if len(row.cells) > 1):
            checked.stated["deductible"] = 0
        elif found["floor"]:
            doubts.append(Doubt("deductible", found["floor"][0][0].place, "the deductible is a share, with a bound"))
    if not checked.is_settled:
        for row, _ in found["unvalued"][:1]:
            doubts.append(Doubt("valuation", row.place, "some damage is still to be valued", cause="not_valued"))
        aside = {line.place for each in valuation.statements for line in each.lines}
        doubts += list(
            _refusals([each for each in found["refusal"] if each[0].place not in aside], valuation, vocabulary)
        )[:1]
    if priced:
        later = rows[next(at for at, row in enumerate(rows) if row is priced[0]) :]
        doubts += list(_stray_amounts(later, valuation, checked, vocabulary))[:1]


@lru_cache(maxsize=5000)
def _cues(text: str) -> tuple[tuple[str, str], ...]:
    """Return the kind of each caveat in a text, with its sentence in lower case."""
    return _wording_cues(_LONG_NUMBER.sub("11", text[:MOST_CHARACTERS].lower().replace("gst", "vat")))


@lru_cache(maxsize=20_000)
def _wording_cues(text: str) -> tuple[tuple[str, str], ...]:
    return tuple(
        (kind, sentence)
        for sentence in (SENTENCE_END.split(text) if _ANY_CUE.search(text) else ())
        for kind, (words, wording, exception) in _CUES.items()
        if words.search(sentence)
        and wording.search(sentence)
        and not exception.search(_REASON.sub("", sentence) if kind == "wear" else sentence)
    )


def _check_vat(found: dict[str, list[tuple[Row, str]]], rows: Sequence[Row], checked: CheckedLines) -> None:
    """Compare what the text says of VAT with the columns. Lines that do not say are taken as the text has them."""
    lines = [line for line in checked.lines if line.cost.gross]
    if any(line.vat_rate is not None for line in lines):
        return
    fields = list(vat_fields(rows))
    without, within, added, mentioned = (
        [row for row, text in found[kind] if _is_sentence(row, text)] + [row for said, row in fields if said == kind]
        for kind in ("ex_vat", "with_vat", "vat_added", "vat")
    )
    if all(line.is_ex_vat for line in lines):
        against = [] if without else within
    else:
        against = added or (without if within or any(line.is_with_vat for line in lines) else [])
        is_said = without or (checked.taxes == {"ex_vat"} and not any(line.is_with_vat for line in lines))
        for line in lines if is_said and not against else ():
            line.is_ex_vat = True
        if not (is_said or within or any(line.is_with_vat or line.is_ex_vat for line in lines)):
            # Nothing gives the basis, so any word on VAT counts: one who recovers it is usually paid without it.
            recovered = [row for row, _ in found["recovered"] if not _DENIED.search(row.text)]
            against = against or ([] if "with_vat" in checked.taxes else recovered or mentioned)
    for row in against[:1]:
        text = "what the text says of VAT is not borne out by the columns"
        checked.doubts.append(Doubt("valuation", row.place, text, cause="basis"))


def _is_sentence(row: Row, text: str) -> bool:
    """Whether some words are a sentence. In a cell they need a verb or an "all", since they may head a column."""
    is_stated = len(row.cells) == 1 or (_STATEMENT.search(text) and not any(read_value(c.text) for c in row.cells))
    return bool(is_stated) and len(text.split()) >= _SHORTEST_SENTENCE


def _totals_with_vat(rows: Sequence[Row], checked: CheckedLines) -> Iterator[Doubt]:
    """Yield a doubt for each amount with VAT in a sentence that could be the total of lines that have none."""
    lines = [line for line in checked.lines if line.cost.gross]
    if not lines or any(line.vat_rate is not None or line.is_with_vat for line in lines) or "with_vat" in checked.taxes:
        return
    totals = total_cost(lines)[: 2 if all(line.is_ex_vat for line in lines) else 1]
    for row in rows:
        text = row.cells[0].text[:MOST_CHARACTERS] if len(row.cells) == 1 else ""
        for sentence in SENTENCE_END.split(text) if money_in(text) and _WITH_VAT.search(text) else ():
            is_ours = _WITH_VAT.search(sentence) and not (_NOT_OURS.search(sentence) or is_background(sentence.lower()))
            amounts = [each.value.cents or 0 for each in money_in(sentence) if is_ours]
            for cents in amounts:
                is_total = agrees_with_any(cents, totals, len(lines))
                if not is_total and any(total < cents <= total * (1 + HIGHEST_VAT) for total in totals):
                    said = f"the text gives {money_text(cents)} with VAT, and no usual rate leads to it from the lines"
                    yield Doubt("valuation", row.place, said, cause="basis")


def _check_wear(found: list[tuple[Row, str]], checked: CheckedLines) -> None:
    shown = {line.place: line.has_depreciation or line.is_net_only for line in checked.lines}
    is_shown = any(shown.values()) or ("deferred" in checked.stated and checked.is_settled)
    for row, _ in found:
        if not shown.get(row.place, is_shown):
            text = "the text speaks of depreciation that the columns do not show"
            checked.doubts.append(Doubt("valuation", row.place, text, cause="basis"))
            return


def _things(text: str, vocabulary: Vocabulary) -> set[tuple[str, ...]]:
    words = vocabulary.words(text)
    groups = ("materials", "categories", "guesses")
    return {words[match.start : match.end] for group in groups for match in vocabulary.find(group, text)}


def _refusals(found: list[tuple[Row, str]], valuation: Valuation, vocabulary: Vocabulary) -> Iterator[Doubt]:
    """Yield a doubt for each refusal, unless it is plainly of something that the valuation leaves out."""
    lines = valuation.checked.lines if valuation.checked and found else []
    valued = set().union(*(_things(line.label, vocabulary) for line in lines))
    for row, sentence in found:
        things = _things(sentence, vocabulary)
        is_elsewhere = things or _CAUSE.search(sentence) or valuation.set_aside or len(row.cells) > 1
        if not is_elsewhere or (things & valued and not (row.table and len(row.cells) > 1)):
            text = "the text refuses something, and no indemnity shows which lines are owed"
            yield Doubt("valuation", row.place, text, cause="not_owed")


def _stray_amounts(
    rows: Sequence[Row], valuation: Valuation, checked: CheckedLines, vocabulary: Vocabulary
) -> Iterator[Doubt]:
    """Yield a doubt for each amount below the valuation that adds to it or revises it, and is none of its figures."""
    aside = [each for each in valuation.statements if each.topic in SET_ASIDE]
    explained = {line.place for line in checked.lines} | {line.place for each in aside for line in each.lines}
    explained |= {figure.place for each in aside for figure in each.figures}
    for row in rows:
        if len(row.cells) > 1 or row.place in explained or not money_in(text := row.cells[0].text[:MOST_CHARACTERS]):
            continue
        for sentence in SENTENCE_END.split(text):
            change = REVISION.search(sentence)
            amounts = [each for each in money_in(sentence) if each.value.cents]
            amounts = [each for each in amounts if change and each.start > change.start()][:1] or amounts
            for each in () if checked.is_settled else amounts:
                cents = abs(each.value.cents or 0)
                if leaves_out_a_line(cents, checked) and not _is_known(cents, valuation, checked):
                    said = f"the text gives {money_text(cents)}, which leaves out one of the lines"
                    yield Doubt("valuation", row.place, said, cause="not_owed")
                elif re.search(_DEDUCTIBLE, sentence.lower()) and _may_be_indemnity(cents, valuation, checked):
                    said = f"the text gives {money_text(cents)} beside the deductible, and the lines do not lead to it"
                    yield Doubt("valuation", row.place, said, cause="settlement")
            if not amounts or not (
                change or vocabulary.find("materials", sentence) or _names_item(sentence, vocabulary)
            ):
                continue
            is_excused = (
                is_background(sentence.lower())
                or (checked.is_settled and not change and not _OWED.search(sentence))
                or not {"aside", "sums_insured", "limit"}.isdisjoint(vocabulary.meanings("amounts", sentence))
                or (not change and (_NOT_DAMAGE.search(sentence) or "refusal" in dict(_cues(sentence))))
                or {"other", "common"} & set(vocabulary.meanings("parties", sentence))
            )
            if not is_excused and not any(
                _is_known(abs(each.value.cents or 0), valuation, checked) for each in amounts
            ):
                said = f"the text gives {money_text(amounts[0].value.cents or 0)}, which is not in the valuation"
                yield Doubt("valuation", row.place, said, cause="unconfirmed")


def _may_be_indemnity(cents: int, valuation: Valuation, checked: CheckedLines) -> bool:
    """Whether an amount that is not otherwise known is of a size to be what is paid."""
    gross = total_cost(checked.lines).gross
    return checked.stated.get("deductible", gross) < cents < gross and not _is_known(cents, valuation, checked)


def _names_item(sentence: str, vocabulary: Vocabulary) -> bool:
    return any(
        match.meaning != "other" or match.end > match.start + 1 for match in vocabulary.find("categories", sentence)
    )


def _is_known(cents: int, valuation: Valuation, checked: CheckedLines) -> bool:
    """Whether an amount is a line, a sum of lines, or a figure of the settlement."""
    lines = checked.lines
    groups = [lines, *lines_and_items(lines), *([line] for line, _ in valuation.set_aside)]
    known = [side for group in groups for side in (*total_cost(group), *total_before_vat(group))]
    known += [*checked.stated.values(), *checked.settlement.steps]
    known += [each.cents for statement in valuation.statements for each in statement.figures if each.key != "amount"]
    return agrees_with_any(cents, known, len(lines))
