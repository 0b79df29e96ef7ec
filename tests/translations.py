"""Find the text that the code marks for translation. As a script, print the .po entries that are missing."""

import ast
import json
import sys
from pathlib import Path

from perilkit.publish.translations import entries

ROOT = Path(__file__).parents[1]
TEMPLATES = {"tr": 1, "phrase": 1, "tr_count": 2, "phrase_count": 2}  # how many of the first arguments are
NOUNS = {"counted": 1, "in_all": 1, "extent": 0}  # which argument is


def literals(node):
    if isinstance(node, ast.IfExp):
        return literals(node.body) + literals(node.orelse)
    return [node.value] if isinstance(node, ast.Constant) and isinstance(node.value, str) else []


def called(node):
    return getattr(node.func, "id", getattr(node.func, "attr", "")) if isinstance(node, ast.Call) else ""


def marked(paths=(ROOT / "lib", ROOT / "cli")):
    """Map each (context, forms) to a place that uses it. A template that is no literal has no forms."""
    found = {}
    for file in (file for path in paths for file in ([path] if path.is_file() else sorted(path.rglob("*.py")))):
        source = file.read_text()
        if file.name == "language.py":
            source = source.replace("(template, ", "('', ").replace("(singular, plural, ", "('', '', ")
        if not any(f"{name}(" in source for name in TEMPLATES):
            continue
        for call in (node for node in ast.walk(ast.parse(source)) if called(node) in TEMPLATES):
            place = f"{file.name}:{call.lineno}"
            context = next((each.value.value for each in call.keywords if each.arg == "context"), None)
            forms = list(zip(*map(literals, call.args[: TEMPLATES[called(call)]]), strict=False))
            found |= {(context, each): place for each in forms or [()] if each[:1] != ("",)}
            for inner in (node for node in ast.walk(call) if called(node) in NOUNS):
                for noun in (noun for each in inner.args[NOUNS[called(inner)] :][:1] for noun in literals(each)):
                    found[None, (f"{{count:,}} {noun}", f"{{count:,}} {noun}s")] = place
    return found


def forms_of(text):
    return (text,) if isinstance(text, str) else tuple(text)


def missing(*paths):
    known = {(entry.context, forms_of(entry.id)) for _, entry in entries("fr") if all(forms_of(entry.string))}
    return {key: place for key, place in marked(*paths).items() if key not in known}


if __name__ == "__main__":
    for (context, forms), place in missing(*[list(map(Path, sys.argv[1:]))] * bool(sys.argv[1:])).items():
        keys = {"msgctxt": context} if context else {}
        keys |= dict(zip(("msgid", "msgid_plural"), forms, strict=False))
        keys |= {"msgstr[0]": "", "msgstr[1]": ""} if forms[1:] else {"msgstr": ""}
        lines = [f"{key} {json.dumps(text, ensure_ascii=False)}" for key, text in keys.items()]
        print("", *(lines if forms else [f"# {place}: the template must be a literal"]), sep="\n")
