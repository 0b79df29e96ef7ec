"""Amounts as a user types them in an option or a setting: 500 000, 1.5m or 1,2 M€."""

import re

_POWER_OF_TEN_BY_UNIT = {"": 0, "k": 3, "m": 6, "mn": 6, "bn": 9, "md": 9, "%": -2}


def typed_amount(text: str) -> float | None:
    """Read an amount. Return None where it could be misread, as 1,250 could."""
    match = re.fullmatch(r"(.*?)\s*(k|mn?|bn|md|%)?\s*€?", text.strip().lower())
    digits, unit = (match[1], match[2] or "") if match else ("", "")
    if re.fullmatch(r"\d{1,3}([\s_']\d{3})+([.,]\d+)?", digits):
        digits = re.sub(r"[\s_']", "", digits).replace(",", ".")
    elif re.fullmatch(r"\d{1,3}(,\d{3}){2,}(\.\d+)?", digits):
        digits = digits.replace(",", "")
    elif re.fullmatch(r"\d+,(\d\d?|\d{4,})", digits):
        digits = digits.replace(",", ".")
    if not unit and re.fullmatch(r"\d+(\.\d+)?e\+?\d\d?", digits):
        return float(digits)
    return float(f"{digits}e{_POWER_OF_TEN_BY_UNIT[unit]}") if re.fullmatch(r"\d+(\.\d*)?|\.\d+", digits) else None
