"""Every code and date of a document. Each is found first, then judged and ranked by its label."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Generic, NamedTuple, TypeVar

from perilkit.adjusting.reader.fields.date_wording import kind_in_sentence, label_after, speaks_of_reporting
from perilkit.adjusting.reader.fields.labelled_text import LabelledText
from perilkit.adjusting.reader.text.document import is_paragraph
from perilkit.adjusting.reader.text.values import DIGIT, WrittenDate, dates_in, money_in, references_in
from perilkit.adjusting.reader.text.vocabulary import Match, Vocabulary

T = TypeVar("T")
_CLAUSE_END = re.compile(r"[;|]|(?<=[a-zé]{5})\. | [-–—] (?=\S.*[^\s:])")
_DATELINE = re.compile(
    r"(?i)^(?:(?:fait |a |à )?[^\W\d][\w' -]{1,30},? )?[lc]e\b[^\d]{0,10}$|^[^\W\d][\w' -]{1,30}, ?$"
)
# "Provision versée le" and "Payé le" have the shape of "Paris le", but tell of something that was done.
_DEED = re.compile(r"(?!(?i:fait|à|a) )(?:[^,]* (?!cedex)[a-zé][\w']*|\w+ée?s?) le\b")
# A firm's name, perhaps with its town, and then only the date.
_LETTERHEAD = re.compile(r"(?P<firm>[^\d:]{3,70}?)(?:, ?[^\W\d][\w' -]{1,30}?)?(?:,| [-–—·•|]|,? le|,? on) ?")
FIRM = re.compile(
    r"(?i)^cabinet\b|\b(?:expertises|experts|associés|sarl|sas|adjusters|adjusting|assessors|surveyors|associates"
    r"|partners|services|group|ltd|limited|llp|llc|inc)\b\.?$"
)
_INSURED_ELSEWHERE = re.compile(
    r"(?i)assurée?s? (?:auprès|chez|par)|insured (?:with|by)|(?:son|leur) assureur|own insurer"
)
_PRODUCT = re.compile(
    r"(?i)\b(?:multi-?risques?|mr[hipa]|pno|assurance (?:habitation|immeuble|propriétaire|locataire)"
    r"|(?:home|household|buildings|contents|property|landlords?'?|homeowners?'?) (?:insurance|cover)|ho-?[3-8])\b"
)
_COVER = re.compile(r"(?i)\b(?:assurances?|insurance|garanties?|cover(?:age)?|souscri\w+|formule|couverte?)\b")
_ROUND_SUM = re.compile(r"[\d .]+000")
_FIRM_S_NUMBER = re.compile(r"(?i)\b(?:company|regist\w+|fca|frn|t[ée]l|phone|fax|siret|rcs|orias)\b[^,;]{0,15}$")
_DATED = re.compile(r"(?i),? (?:en date )?du ")
_CODE_GOES_ON = re.compile(r"[./-][A-Z\d]")  # as after the 2024.08 of 2024.08.INC.312
_LETTER_N_CODE = re.compile(r"N \d[\d ]+")  # in a labelled cell, its N is no "number"
_ON_RECORD = re.compile(
    r"(?i),? ?(?:enregistré|référencé|ouvert|souscrit|registered|recorded)e? (?:sous|under) [^:]{2,14}"
)
_TAKEN_OUT = re.compile(r"(?i)\ba souscrit\b")
_FIRM_S_WORD = re.compile(r"(?i)\b(?:adjust|assess|cabinet|consult|experts|expertises|service|manag)")
# The order that declares a natural disaster.
_DECREE = re.compile(r"(?i)\barrêté\W+(?:\w+ )?du $|^ ?arrêté\W*$|\b(?:l['’]|un |cet )arrêté\b[^.]*$")
_HAS_VERB = re.compile(r"(?i)\b(?:a|ont|avait|avaient) été\b|\b(?:was|were|been)\b")
_LABELLING = ("references", "dates")
_MARK_BEFORE = re.compile(r"(?:,| [-–—·•|]) $")
_GOES_ON = re.compile(r",? (?!par [A-ZÉ]|by [A-Z])[a-zé]{2}")  # not only with a signatory
_MARGIN = re.compile("header|footer")
_TOWN_AFTER = re.compile(r", à [A-ZÉ][\w' -]{1,30}\.?")
_IN_TOWN = re.compile(r"(?:expert|cabinet)[^.]* à [A-ZÉ][\w' -]{1,30}, le $")
_NUMBER_SIGNS = ("n°", "no", "no.", "numéro", "réf.")
_THREE_DIGITS = re.compile(r"\d\D*+\d\D*+\d")
_OURS = re.compile(r"(?i)\b(notre|mon|votre|our|my|your)\b")
_SIGN_OFF = re.compile(
    r"(?i)(?:yours (?:faithfully|sincerely|truly)|sincerely|respectfully|(?:kind|best) regards|signed|signature"
    r"|prepared by|for and on behalf|(?:chartered |senior )?(?:loss |field |claims? )?adjuster\b"
    r"(?!.{0,20}\b(?:report|summary|estimate)\b)|(?:l')?expert\b"
    r"|le rédacteur|veuillez agréer|nous vous prions|cordialement|en foi de quoi|pour le cabinet)"
)
_SIGN_OFF_ROWS = 5  # after its first words, in which a date may stand
_LONGEST_SIGN_OFF = 110  # characters before the date
_LABEL_WORDS = 7  # words before a value that may label it
_PRODUCT_WORDS = 3  # of a policy's name, as in "Contrat multirisque habitation"
_PRODUCT_CHARACTERS = 50  # before a code, in which a product may be named
_SHORTEST_POLICY_IN_PROSE = 8  # characters, since a shorter number after such a name may be an amount
_FIRST_ROWS = 5  # in which a sentence may be the one that names the claim
_OPENING_ROWS = 12  # rows in which a date with no label may be the letter's own
# The ranks of a claim number, by its label. Within a sentence each is one lower.
CLAIM_NUMBER, INSURERS_REFERENCE, FILE_NUMBER = 0, 1, 3
_AFTER_PRODUCT = 4  # the rank of a policy number that only its field's label shows to be one
_FEWEST_POLICY_DIGITS = 5
OTHER_PARTY = 5  # in a line about someone else
# The ranks of a report's date: after "report", "signed" or a town; after "date" alone; on its own; after a
# peril, so that it may be the loss's; in a sentence; after "printed".
REPORT_DATE, SIGNING_DATE, ANY_DATE, LONE_DATE, BESIDE_PERIL, DATE_IN_PROSE, PRINTING_DATE = range(7)
UNLABELLED, UNLABELLED_IN_PROSE = 8, 9
_LEAD_CHARACTERS = 100  # before a code, in which another party may be named
_CLAUSE_CHARACTERS = 150  # before a date, that may say what it is


class Mention(NamedTuple, Generic[T]):
    """A code or a date found in the text, ranked by how surely its label says what it is."""

    rank: float  # 0 is the surest label
    value: T
    place: str


@lru_cache(maxsize=5000)
def glance(text: str) -> tuple[bool, bool]:
    """Return whether a text opens a sign-off, and whether it has enough digits for a code or a date."""
    return bool(_SIGN_OFF.match(text)) or "CILA" in text, bool(_THREE_DIGITS.search(text))


def _nearest_phrase(matches: Sequence[Match]) -> Sequence[Match]:
    """Leave out a sentence's earlier words where "claim no" or "policy no" stands straight before the code."""
    kinds = [match.meaning for match in matches]
    if kinds[-2:] in (["claim", "number"], ["policy", "number"]):
        return [match for match in matches if match.meaning != "elsewhere" or match.end >= matches[-2].start]
    is_claim = kinds[-1:] == ["claim"] and matches[-1].start - matches[0].end > 0
    return [match for match in matches if match.meaning != "elsewhere" or match.start > 0] if is_claim else matches


def _names_loss(label: str, vocabulary: Vocabulary) -> bool:
    """Whether a label speaks of the loss, and does not only have the word among those of a name."""
    return bool(vocabulary.find("perils", label)) or vocabulary.is_only(label, *_LABELLING, "neutral")


class Mentions:
    """Collects the codes and dates of a document, each under the kind that its label gives it."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self.codes: dict[str, list[Mention[str]]] = {"claim": [], "policy": [], "unknown": []}
        self.dates: dict[str, list[Mention[WrittenDate]]] = {"report": [], "visit": [], "loss": [], "unknown": []}
        self.possible_policies: list[Mention[str]] = []  # codes near words of the cover, that no label names
        self.reported: list[Mention[WrittenDate]] = []  # dates of some report, which may be this one
        self.every_date: list[WrittenDate] = []
        self.every_code: list[tuple[re.Match[str], LabelledText]] = []
        self.sign_off: int | None = None  # the row of the latest words that close a report or name its author

    def read(self, piece: LabelledText) -> None:
        text = masked = piece.text
        dates = list(dates_in(text))
        amounts = [each for each in money_in(text) if not _CODE_GOES_ON.match(text, each.end)]
        spans = [(each.start, each.end) for each in dates] + [(each.start, each.end) for each in amounts]
        for start, end in spans:
            masked = masked[:start] + "§" * (end - start) + masked[end:]
        codes = list(references_in(masked)) if _THREE_DIGITS.search(masked) else []
        if piece.left and (whole := _LETTER_N_CODE.fullmatch(text)):
            codes = [whole]
        self.every_code += [(code, piece) for code in codes]
        ends = [0, *(end for _, end in spans), *(code.end() for code in codes)]
        self.every_date += dates

        def labels(start: int) -> list[str]:
            since = max(end for end in ends if end <= start)
            lead = _CLAUSE_END.split(text[since:start])[-1]
            if lead.count(":") > 1:
                lead = lead.rsplit(":", 2)[1]
            if since == 0 and (len(self._vocabulary.words(lead)) == 0 or lead.strip().lower() in _NUMBER_SIGNS):
                beside = [piece.left, piece.above if self._may_label(piece) else ""]
                return [f"{label} {lead}" for label in (beside[::-1] if piece.is_answer else beside)]
            if _ON_RECORD.fullmatch(lead):  # what is numbered opens the line, or heads it
                return [f"{text.partition(' ')[0] if since else piece.left or piece.above} n°"]
            return [" ".join(lead.split()[-_LABEL_WORDS:])]

        for code in codes:
            is_prose = bool(re.match(r" [a-zé]{2}", text[code.end() :]))
            since = max(end for end in ends if end <= code.start())
            lead = text[: code.start()].rpartition(". ")[2] if since else text[: code.start()]
            self._take_code(code[0].strip(), labels(code.start()), piece, is_prose, lead, is_first=not since)
            if not self.codes["policy"] and len(DIGIT.findall(code[0])) >= _FEWEST_POLICY_DIGITS:
                self._take_unlabelled_policy(code, since, piece)
        for written in dates:
            # "Rapport n° 12-345 du 3 avril" dates what the code numbers.
            owner = next((code for code in codes if _DATED.fullmatch(text, code.end(), written.start)), None)
            self._take_date(written, labels(owner.start() if owner else written.start), piece, text)

    def _may_label(self, piece: LabelledText) -> bool:
        """Whether the text above may be a label, and is not a firm's name such as "Northern Loss Adjusters"."""
        above, vocabulary = piece.above, self._vocabulary
        if piece.is_answer or not above or above.endswith(":") or vocabulary.is_only(above, *_LABELLING, "neutral"):
            return True
        if piece.left and "table" not in piece.place:  # a line of names, which only a title may date
            return vocabulary.meanings("dates", above)[:1] == ["signed"]
        matches = [match for group in _LABELLING for match in vocabulary.find(group, above)]
        is_plain = any(match.meaning in ("number", "date", "report") for match in matches)
        return is_plain or (any(match.start == 0 for match in matches) and not _FIRM_S_WORD.search(above))

    def _take_unlabelled_policy(self, code: re.Match[str], since: int, piece: LabelledText) -> None:
        """Record a code that a product's name shows to be the policy's, or that stands near words of the cover."""
        vocabulary, mention = self._vocabulary, Mention(_AFTER_PRODUCT, code[0].strip(), piece.place)
        lead, beside = piece.text[since : code.start()], piece.left or piece.above
        clause, sentence = _CLAUSE_END.split(lead)[-1], piece.text[: code.start()].rpartition(". ")[2]
        label = clause if vocabulary.words(clause) or since else f"{beside} {clause}"
        kinds = set(vocabulary.meanings("references", label))
        is_field = (label != clause or clause.rstrip().endswith(":")) and not _ROUND_SUM.fullmatch(mention.value)
        is_numbered = "number" in kinds or is_field
        is_product = is_numbered and kinds <= {"number", "policy", "holder"}
        is_product = is_product and bool(_PRODUCT.search(label[-_PRODUCT_CHARACTERS:]) or _TAKEN_OUT.search(sentence))
        if self._answers_policy(lead, piece.left) or (is_product and not _INSURED_ELSEWHERE.search(label)):
            self.codes["policy"].append(mention)
            self.codes["unknown"] = [each for each in self.codes["unknown"] if each.value != mention.value]
            return
        is_long = len(mention.value) >= _SHORTEST_POLICY_IN_PROSE and not _ROUND_SUM.fullmatch(mention.value)
        is_open = "another" not in kinds and ("policy" in kinds or kinds <= {"number", "holder"})
        if is_open and (is_numbered or is_long) and not _FIRM_S_NUMBER.search(label):
            near = f"{beside} {sentence if since else lead}"
            if "policy" in vocabulary.meanings("references", near) or _PRODUCT.search(near) or _COVER.search(near):
                self.possible_policies.append(mention)

    def _answers_policy(self, lead: str, left: str) -> bool:
        """Whether a code follows a product's name in the field of the policy, as in "Policy: Home Plus, 123456"."""
        label, colon, product = lead.rpartition(":")
        label, vocabulary = _CLAUSE_END.split(label)[-1] if colon else left, self._vocabulary
        return (
            vocabulary.meanings("references", label)[:1] == ["policy"]
            and vocabulary.is_only(label, "references", "neutral")
            and len(vocabulary.words(product)) <= _LABEL_WORDS
            and set(vocabulary.meanings("references", product)) <= {"number", "holder", "policy"}
            and set(vocabulary.meanings("amounts", product)) <= {"detail"}
        )

    def _take_code(
        self, code: str, labels: list[str], piece: LabelledText, is_prose: bool, lead: str, *, is_first: bool
    ) -> None:
        """Record a code as a claim number, a policy number or unknown, unless its label sets it aside."""
        vocabulary = self._vocabulary
        # The story of a loss mentions the numbers of complaints, earlier claims and other people's insurers.
        is_told = piece.row >= _FIRST_ROWS and is_paragraph(piece.text)
        for label in labels:
            own = label.rstrip(": ").rpartition(":")[2]
            label = label if vocabulary.is_only(own, "neutral") or own.strip().lower() in _NUMBER_SIGNS else own
            matches = _nearest_phrase(vocabulary.find("references", label))
            kinds = [match.meaning for match in matches]
            named = [kind for kind in kinds if kind not in ("number", "holder")]
            is_holders = (
                "holder" in kinds and "policy" not in named and (named[-1:] != ["claim"] or kinds[-1] == "holder")
            )
            if "elsewhere" in kinds or "another" in kinds or is_holders:
                return
            if named == ["claim"] and _MARK_BEFORE.search(lead) and not _names_loss(label, vocabulary):
                continue  # "Northern Claims - 123456" gives a firm's name
            if not named:
                if kinds and not is_prose and not is_told:
                    self.codes["unknown"].append(Mention(UNLABELLED, code, piece.place))
                continue
            # The label must lead straight to the code, as "sinistre survenu en 2019" does not.
            distance = len(vocabulary.words(label)) - matches[-1].end
            is_field = not is_prose and lead.rstrip()[-1:] in ("", ":")
            is_named_policy = named[-1] == "policy" and (is_field or len(code) >= _SHORTEST_POLICY_IN_PROSE)
            most = _PRODUCT_WORDS if is_named_policy else 0 if is_prose else 1
            if re.fullmatch(r"(19|20)\d\d", code):
                return
            if distance > most:
                continue  # the cell on the left may be a value, such as an insurer's name, with the label above
            is_sentence = is_prose or len(label.split()) >= _LABEL_WORDS
            is_other_party = is_first and "another" in vocabulary.meanings("references", lead[-_LEAD_CHARACTERS:])
            # Such words come with the insured's own numbers too, but those are given first.
            is_second = bool(self.codes["claim"] and _INSURED_ELSEWHERE.search(lead))
            is_listed = piece.is_answer or (bool(piece.left) and bool(lead.strip()))  # as in a table of the parties
            is_second |= is_listed and any(each.rank == CLAIM_NUMBER for each in self.codes["claim"])
            is_other_party = is_other_party or (is_told and bool(self.codes["claim"]))
            if "policy" in named and (named[-1] == "policy" or "claim" not in named):
                self.codes["policy"].append(
                    Mention(
                        is_prose
                        + 2 * (is_other_party or is_second)
                        + ("holder" in kinds) / 2
                        + (distance > (not is_prose)),
                        code,
                        piece.place,
                    )
                )
            else:
                rank = CLAIM_NUMBER if "claim" in named else INSURERS_REFERENCE if "insurer" in named else FILE_NUMBER
                self.codes["claim"].append(
                    Mention(OTHER_PARTY if is_other_party else rank + is_sentence + is_second / 2, code, piece.place)
                )
            return

    def _take_date(self, written: WrittenDate, labels: list[str], piece: LabelledText, text: str) -> None:
        """Record a date as the report's, the visit's, the loss's or unknown, unless its label sets it aside."""
        vocabulary, lead = self._vocabulary, text[: written.start]
        clause = _CLAUSE_END.split(lead)[-1].rpartition(". ")[2][-_CLAUSE_CHARACTERS:]
        is_prose = bool(_GOES_ON.match(text, written.end)) or len(labels[0].split()) >= _LABEL_WORDS
        is_prose = is_prose or bool(_HAS_VERB.search(clause))
        if _DECREE.search(f"{piece.above if piece.is_answer else piece.left} {lead}"):
            return None
        opening = vocabulary.find("dates", clause)[:1]
        is_prose &= not (opening and opening[0][:2] == ("signed", 0) and not vocabulary.find("titles", clause))
        if clause.startswith("Fait ") and _DATELINE.match(clause.rpartition(", ")[2]):
            return self._add("report", SIGNING_DATE, written, piece)  # however long the formula between
        if clause.startswith("Faits "):  # which is no "fait le"
            return self._add("loss", 0, written, piece)
        if kind := kind_in_sentence(lead, text[written.end :]):
            return self._add(kind, DATE_IN_PROSE if kind == "report" else 1, written, piece)
        if speaks_of_reporting(lead or piece.left):
            self.reported.append(Mention(UNLABELLED_IN_PROSE, written, piece.place))
        if after := label_after(f"{piece.left} {clause}", text[written.end :], vocabulary):
            labels, is_prose = [after], False
        is_alone = not text[written.end :].strip(" .") or bool(_TOWN_AFTER.fullmatch(text, written.end))
        if is_alone and not piece.left and self._is_letterhead(lead):
            return self._add("report", LONE_DATE, written, piece)
        for label in labels:
            kinds = vocabulary.meanings("dates", label)
            specific = [kind for kind in kinds if kind != "date"]
            is_visit = specific[-1:] == ["visit"] and vocabulary.words(label)[:1] == ("date",)
            if "report" in kinds or ("signed" in specific[:1] + specific[-1:] and not is_visit):
                is_other = "elsewhere" in vocabulary.meanings("dates", clause if is_prose else label) or _OURS.search(
                    label
                )
                is_earlier = "provisional" in vocabulary.meanings("versions", label)
                if is_other:
                    return None
                if is_prose and not vocabulary.find("titles", clause):
                    return self._add("unknown", UNLABELLED_IN_PROSE, written, piece)
                rank = REPORT_DATE if "report" in kinds else SIGNING_DATE
                if "report" not in kinds and specific[-1] == "loss" and vocabulary.find("perils", label):
                    rank = BESIDE_PERIL
                return self._add("report", DATE_IN_PROSE if is_prose else rank + is_earlier, written, piece)
            if "elsewhere" in kinds:
                return None
            if "printed" in kinds:
                return None if is_prose else self._add("report", PRINTING_DATE, written, piece)
            if specific == ["loss"] and _MARK_BEFORE.search(lead) and not _names_loss(label, vocabulary):
                break  # "Western Loss Consultants, 3 March" gives a firm's name
            if specific:
                return self._add("loss" if specific[-1] == "loss" else "visit", int(is_prose), written, piece)
            if kinds and vocabulary.is_only(label, "dates") and not lead.replace(label, "").strip(" :")[-1:].isdigit():
                return self._add("report", ANY_DATE, written, piece)
        if is_alone and piece.row < _OPENING_ROWS and _IN_TOWN.search(lead) and not _HAS_VERB.search(lead):
            return self._add("report", LONE_DATE, written, piece)
        town = lead.strip() or (piece.left if piece.left.endswith(", le") else "")
        if is_alone and _DATELINE.match(town + " ") and not (piece.left and lead.strip()) and not _DEED.match(town):
            is_peril = vocabulary.find("perils", town)
            return self._add("report", BESIDE_PERIL if is_peril else SIGNING_DATE, written, piece)
        if (
            is_alone
            and not lead.strip()
            and not piece.left
            and (piece.row < _OPENING_ROWS or _MARGIN.search(piece.place))
        ):
            return self._add("report", LONE_DATE, written, piece)
        is_signed = self.sign_off is not None and 0 <= piece.row - self.sign_off <= _SIGN_OFF_ROWS
        is_labelled = (":" in lead or bool(piece.left)) and piece.row != self.sign_off
        if is_alone and is_signed and not is_labelled and len(lead) < _LONGEST_SIGN_OFF:
            return self._add("report", LONE_DATE, written, piece)
        is_explained = "elsewhere" in vocabulary.meanings("dates", clause)
        rank = UNLABELLED_IN_PROSE if is_prose or is_paragraph(text) else UNLABELLED
        return None if is_explained else self._add("unknown", rank, written, piece)

    def _is_letterhead(self, lead: str) -> bool:
        """Whether the words before a date are only a firm's name and town, whatever words that name has."""
        match = _LETTERHEAD.fullmatch(lead)
        if not match or not FIRM.search(match["firm"]) or not lead[0].isupper():
            return False
        is_name = all(word[0].isupper() or len(word) <= len("and") for word in match["firm"].split())
        kinds = set(self._vocabulary.meanings("dates", lead)) - {"visit", "loss"}
        last = re.split(r", | [-–—] ", match["firm"])[1:]
        rest = " ".join([*last, lead[match.end("firm") :]])
        return is_name and not kinds and not any(self._vocabulary.find(group, rest) for group in ("dates", "perils"))

    def _add(self, kind: str, rank: int, written: WrittenDate, piece: LabelledText) -> None:
        self.dates[kind].append(Mention(rank, written, piece.place))
