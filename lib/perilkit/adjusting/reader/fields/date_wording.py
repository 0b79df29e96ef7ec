"""What a date is, where the words that say so follow it, or lean on what came earlier in its sentence."""

import re

from perilkit.adjusting.reader.text.vocabulary import Vocabulary

_LABEL_AFTER = re.compile(r" ?\((?P<bracketed>[^\d()]{3,40})\)|(?: ?:| [-–—]) (?P<dashed>[^\d:]{3,40}?)\.?$")
_OPENS_SENTENCE = re.compile(r"(?i)(?:^|\. )(?:le|ce|on|on this|this|en date du|ce jour,?|aujourd'hui,?|today,?) $")
_SENTENCE_END = re.compile(r"(?<=[^\W\d]{3})\. [A-ZÉÀ]")
_WRITTEN = re.compile(
    r"(?i)\b(?:a|ai|avons|ont) (?:arrêté|établi|rédigé|dressé|clos|évalué|chiffré|signé|déposé)\b.{0,40}"
    r"(?:comme suit|ci-après|ci-dessous|le présent|ce rapport)"
    r"|\b(?:issued|prepared|completed|signed|wrote|submitted|drew up) this (?:report|estimate|statement|assessment)"
    r"|\b(?:assessed|adjusted|valued) the (?:loss|damage|claim) as follows"
)
_VISITED = re.compile(
    r"(?i),? (?:(?:nous nous sommes|je me suis) (?:rendu|déplacé)|(?:nous avons|j'ai) (?:visité|inspecté)"
    r"|(?:we|i) (?:inspected|visited|attended|surveyed))"
)
_AND_REPORTED = re.compile(
    r"(?i)\b(?:inspected|visited|attended|surveyed)\b[^.;]{0,50}?(?:,|;|\band) (?:we )?reported(?: on)?:? $"
)
_REPORTING = re.compile(r"(?i)\b(?:report(?:ed|ing)?|rapport|rendu compte)\b[^.;\d]{0,30}$")
_REPORTED_WITHOUT_YEAR = re.compile(
    r"(?i)\b(?:inspect|visit|attend|survey)[^.]{0,60}\b(?:reported|report|rapport)(?: \w+){0,2} "
    r"\d\d?(?:er|st|nd|rd|th)? [^\W\d]{3,9}\b(?!,? \d)"
)


def label_after(lead: str, trail: str, vocabulary: Vocabulary) -> str:
    """Return the label that follows a date, as in "14 March 2019 (report date)", or "" if there is none."""
    match = _LABEL_AFTER.match(trail)
    label = match and (match["bracketed"] or (not lead.strip() and match["dashed"]))
    is_label = label and vocabulary.find("dates", label) and vocabulary.is_only(label, "dates")
    # "Visit: 3 March (completed)" has its label already, unlike the second of "3 March (visit), 14 March (report)".
    is_open = not vocabulary.find("dates", lead.rpartition(")")[2])
    return label if label and is_label and is_open else ""


def kind_in_sentence(lead: str, trail: str) -> str | None:
    """Return "report" or "visit" if the verb of a date's sentence says so, as in "On 3 March we inspected"."""
    if _AND_REPORTED.search(lead):
        return "report"
    if not _OPENS_SENTENCE.search(lead):
        return None
    trail = _SENTENCE_END.split(trail)[0]
    return "visit" if _VISITED.match(trail) else "report" if _WRITTEN.search(trail) else None


def speaks_of_reporting(lead: str) -> bool:
    """Whether the words before a date speak of a report, be it this one, an earlier one or the notice of the loss."""
    return bool(_REPORTING.search(lead))


def has_report_day_without_year(text: str) -> bool:
    """Whether a sentence gives the visit, and then the day of the report with no year."""
    return bool(_REPORTED_WITHOUT_YEAR.search(text))
