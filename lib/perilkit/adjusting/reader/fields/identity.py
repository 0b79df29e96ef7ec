"""The claim and policy numbers and the dates of a report, chosen among those that it mentions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

from perilkit.adjusting.reader.fields.date_wording import has_report_day_without_year
from perilkit.adjusting.reader.fields.heading_line import days_without_year, heading_dates, running_reference
from perilkit.adjusting.reader.fields.labelled_text import OUR_INSURED, LabelledText
from perilkit.adjusting.reader.fields.mentions import (
    BESIDE_PERIL,
    INSURERS_REFERENCE,
    LONE_DATE,
    OTHER_PARTY,
    PRINTING_DATE,
    REPORT_DATE,
    SIGNING_DATE,
    UNLABELLED,
    UNLABELLED_IN_PROSE,
    Mention,
    Mentions,
    T,
    glance,
)
from perilkit.adjusting.reader.text.document import Doubt, Subject
from perilkit.adjusting.reader.text.values import DIGIT, WrittenDate
from perilkit.adjusting.reader.text.vocabulary import Vocabulary

_AMERICAN_TERMS = re.compile(r"\b(?:RCV|ACV|O&P|(?i:actual cash value|sales tax)|[A-Z][a-z]+ \d\d?, \d{4})\b")
_OTHER_DOLLARS = re.compile(r"\b(?:[GHPQ]ST|CAD|AUD|NZD|Canada|Australia|Zealand|[A-Z]\d[A-Z] \d[A-Z]\d)\b")
_STATE_AND_ZIP = re.compile(
    r"[a-z], (?:A[KLRZ]|C[AOT]|D[CE]|FL|GA|HI|I[ADLN]|K[SY]|LA|M[ADEINOST]|N[CDEHJMVY]|O[HKR]|PA|RI|S[CD]|T[NX]"
    r"|UT|V[AT]"
    r"|W[AIVY]) \d{5}(?:-\d{4})?\b(?! [A-Z][a-zA-Z]{2})"
)
_OURS_AHEAD = 0.75  # of a rank
_LONGEST_LABEL = 40  # characters


@dataclass
class Identity:
    """The references and dates of a report, and the doubts about them."""

    claim_id: str | None = None
    policy_id: str | None = None
    report_date: date | None = None
    visit_date: date | None = None
    loss_date: date | None = None
    doubts: list[Doubt] = field(default_factory=list)


def find_identity(pieces: Sequence[LabelledText], vocabulary: Vocabulary, *, is_month_first: bool | None) -> Identity:
    """Find a report's claim and policy numbers and its dates.

    `is_month_first` is the user's word on dates such as 03/04/2021.
    """
    found = Mentions(vocabulary)
    for piece in pieces:
        is_sign_off, has_digits = glance(piece.text)
        if is_sign_off:
            found.sign_off = piece.row
        if has_digits:
            found.read(piece)
    found.codes |= {kind: _ours_first(found.codes[kind], pieces) for kind in ("claim", "policy")}
    identity = Identity(policy_id=next((each.value for each in found.codes["policy"]), None))
    if not found.codes["claim"] and (reference := running_reference(found.every_code, identity.policy_id)):
        found.codes["claim"].append(reference)
    identity.claim_id = _surest(found.codes["claim"], "claim_id", "claim number", identity.doubts)
    if identity.claim_id is None and found.codes["unknown"]:
        guess = found.codes["unknown"][0]
        identity.claim_id = guess.value
        identity.doubts.append(Doubt("claim_id", guess.place, f"{guess.value} is guessed to be the claim number"))
    elif identity.claim_id is None:
        identity.doubts.append(Doubt("claim_id", "", "no claim number was found"))
    elif (surest := found.codes["claim"][0]).rank > OTHER_PARTY - 1:
        identity.doubts.append(Doubt("claim_id", surest.place, f"{surest.value} may be another party's claim number"))
    elif surest.rank > INSURERS_REFERENCE and (rivals := found.codes["unknown"]):
        identity.doubts.append(Doubt("claim_id", rivals[0].place, f"{rivals[0].value} may be the claim number"))
    elif surest.rank >= INSURERS_REFERENCE and (
        empty := next((each for each in pieces if _asks_for_claim(each, vocabulary)), None)
    ):
        identity.doubts.append(
            Doubt("claim_id", empty.place, "the claim number is blank, so another reference is given")
        )
    claims = {each.value for each in found.codes["claim"]}
    if identity.policy_id is None and (codes := [each for each in found.possible_policies if each.value not in claims]):
        identity.doubts.append(Doubt("policy_id", codes[0].place, f"{codes[0].value} may be the policy number"))
    if not found.dates["report"]:
        dated = [each for each in found.dates["unknown"] if _is_form_dated(each.place, pieces, vocabulary)]
        found.dates["report"] = [each._replace(rank=LONE_DATE) for each in dated]
    _choose_dates(identity, found, pieces, vocabulary, is_month_first)
    return identity


def _ours_first(mentions: list[Mention[str]], pieces: Sequence[LabelledText]) -> list[Mention[str]]:
    """Order some numbers by how sure their labels are. In a list of parties, that of our own insured is the surest."""
    if len(mentions) < 2:
        return mentions
    places = {each.place for each in mentions}
    ours = {piece.place for piece in pieces if piece.place in places and OUR_INSURED.search(piece.text)}
    ranked = [each._replace(rank=each.rank - _OURS_AHEAD) if each.place in ours else each for each in mentions]
    return sorted(ranked, key=lambda each: each.rank)


def _is_form_dated(place: str, pieces: Sequence[LabelledText], vocabulary: Vocabulary) -> bool:
    """Whether a date is in a form's field "Le", with no word of the loss or the visit to which that could refer."""
    cell = next((each for each in pieces if each.place == place and each.left.lower().strip(" :") == "le"), None)
    if cell is None:
        return False
    beside = " ".join(each.text for each in pieces if each.row == cell.row)
    above = " ".join(each.text for each in pieces if each.row == cell.row - 1)
    is_named = vocabulary.find("dates", beside) or vocabulary.find("perils", f"{above} {beside}")
    return not is_named and not beside.lower().startswith("le ")


def _asks_for_claim(piece: LabelledText, vocabulary: Vocabulary) -> bool:
    """Whether the text is the label of a claim number."""
    label = piece.text.partition(":")[0]
    return (
        len(label) < _LONGEST_LABEL
        and not DIGIT.search(label)
        and {"claim", "number"} <= set(vocabulary.meanings("references", label.replace("°", "° ")))
    )


def _surest(mentions: Sequence[Mention[T]], subject: Subject, name: str, doubts: list[Doubt]) -> T | None:
    """Return the value with the surest label, and add a doubt if another as sure differs."""
    if not mentions:
        return None
    first = min(mentions, key=lambda each: each.rank)
    for other in mentions:
        if other.rank == first.rank and _without_separators(other.value) != _without_separators(first.value):
            doubts.append(
                Doubt(subject, first.place, f"the {name} is {first.value} here and {other.value} at {other.place}")
            )
            break
    return first.value


def _without_separators(value: object) -> str:
    return re.sub(r"\W", "", str(value)).upper()


def _is_american(pieces: Sequence[LabelledText]) -> bool:
    """Whether the document has an American state and ZIP code, or dollars and American terms or dates."""
    text = "\n".join(piece.text for piece in pieces)
    if _STATE_AND_ZIP.search(text):
        return True
    return "$" in text and bool(_AMERICAN_TERMS.search(text)) and not _OTHER_DOLLARS.search(text)


def _take_heading_date(
    found: Mentions, pieces: Sequence[LabelledText], vocabulary: Vocabulary, *, is_swapped: bool
) -> None:
    """Take a date in the heading or the sign-off as the report's, if none is later and the loss was not on that day."""

    def day_of(written: WrittenDate) -> date:
        return (written.month_first if is_swapped else written.day_first) or date.min

    latest = max(map(day_of, found.every_date), default=date.min)
    for mention in heading_dates(pieces, vocabulary):
        others = {kind: [each for each in dates if each[1:] != mention[1:]] for kind, dates in found.dates.items()}
        is_of_loss = any(day_of(each.value) == latest for each in others["loss"])
        is_latest = day_of(mention.value) == latest > date.min
        if is_latest and not is_of_loss and all(day < latest for day in days_without_year(pieces, latest)):
            found.dates = others | {"report": [mention]}
            return


def _give_loss_its_date(found: Mentions) -> None:
    """Take a date beside a peril, as in "Report: flood, 3 March", as the loss's, if another may be the report's."""
    beside = [each for each in found.dates["report"] if each.rank == BESIDE_PERIL]
    others = [each for each in found.dates["report"] if each.rank != BESIDE_PERIL]
    if others or any(each.rank == UNLABELLED for each in found.dates["unknown"]):
        found.dates |= {"report": others, "loss": [*found.dates["loss"], *beside]}


def _closes_the_story(day: date, others: Sequence[Mention[date]], pieces: Sequence[LabelledText]) -> bool:
    """Whether the report tells of earlier days and of no later one. Such a day is not the loss's."""
    told = [*(each.value for each in others if each.value != day), *days_without_year(pieces, day)]
    return bool(told) and max(told) < day


def _choose_dates(
    identity: Identity,
    found: Mentions,
    pieces: Sequence[LabelledText],
    vocabulary: Vocabulary,
    is_month_first: bool | None,
) -> None:
    """Settle the order of day and month, and fill in the three dates. The visit's stands in for the report's."""
    orders = {
        written.day_first is None
        for written in found.every_date
        if (written.day_first is None) != (written.month_first is None)
    }
    if is_month_first is None and not orders and _is_american(pieces):
        is_month_first = True
    is_swapped = orders == {True} if is_month_first is None else is_month_first
    if any(each.rank == BESIDE_PERIL for each in found.dates["report"]):
        _give_loss_its_date(found)
    if not found.dates["report"]:
        _take_heading_date(found, pieces, vocabulary, is_swapped=is_swapped)

    def read(kind: str) -> list[Mention[date]]:
        mentions = found.reported if kind == "reported" else found.dates[kind]
        days = [(each, each.value.month_first if is_swapped else each.value.day_first) for each in mentions]
        return [Mention(each.rank, day, each.place) for each, day in days if day]

    doubts, reports = identity.doubts, read("report")
    identity.visit_date, identity.loss_date = (
        _surest(read(kind), "report_date", kind, []) for kind in ("visit", "loss")
    )
    if reports:
        identity.report_date = _surest(reports, "report_date", "report's date", doubts)
    elif guesses := [
        each
        for each in read("unknown")
        if each.rank < UNLABELLED_IN_PROSE and each.value > (identity.visit_date or date.min)
    ]:
        guess = max(guesses, key=lambda each: each.value)
        identity.report_date = guess.value
        others = [each for kind in ("loss", "visit", "unknown", "reported") for each in read(kind)]
        if not _closes_the_story(guess.value, others, pieces):
            doubts.append(Doubt("report_date", guess.place, f"{guess.value} is guessed to be the report's date"))
            return
        found.dates["report"] = [each for each in found.dates["unknown"] if each.place == guess.place][-1:]
        reports = [guess]
    else:
        identity.report_date = _surest(read("visit"), "report_date", "visit's date", doubts)
    chosen = identity.report_date
    if len(reports) < len(found.dates["report"]):
        doubts.append(Doubt("report_date", found.dates["report"][0].place, "the report's date is not a date"))
    if chosen is None:
        doubts.append(Doubt("report_date", "", "no date of report or of visit was found"))
        return
    source = min(found.dates["report"] or found.dates["visit"], key=lambda each: each.rank)
    rivals = [*read("unknown"), *([] if reports else read("reported"))]
    if source.rank <= LONE_DATE and reports:  # a sentence may look ahead, to a deadline or the policy's end
        rivals = [each for each in rivals if each.rank < UNLABELLED_IN_PROSE] + read("reported")
    if (not reports or source.rank > SIGNING_DATE) and (later := [each for each in rivals if each.value > chosen]):
        doubts.append(Doubt("report_date", later[0].place, f"{later[0].value} may be the report's date"))
    if reports and source.rank > REPORT_DATE:
        for rival in [each for each in reports if source.rank < each.rank < PRINTING_DATE and each.value > chosen][:1]:
            doubts.append(Doubt("report_date", rival.place, f"{rival.value} may be the report's date"))
    if not reports and (undated := next((each for each in pieces if has_report_day_without_year(each.text)), None)):
        doubts.append(Doubt("report_date", undated.place, "the report's date has no year"))
    for name, day in (("visit", identity.visit_date), ("loss", identity.loss_date)):
        if day and day > chosen:
            doubts.append(Doubt("report_date", source.place, f"the report's date {chosen} is before the {name}, {day}"))
    is_ambiguous = is_month_first is None and source.value.month_first not in (None, source.value.day_first)
    if (
        is_ambiguous
        and source.value.day_first
        and (len(orders) > 1 or (not orders and any("$" in p.text for p in pieces)))
    ):
        doubts.append(Doubt("report_date", source.place, "the order of day and month is unclear; give --date-order"))
