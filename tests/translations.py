"""Find the text that the code marks for translation. As a script, print the .po entries that are missing."""

import ast
import json
import sys
from collections import defaultdict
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


def is_plain(node, assigned):
    """Whether an expression can be seen to give words that are no phrase. `assigned` has the values of each name."""
    match node:
        case ast.JoinedStr():
            return True
        case ast.Constant(value=str(text)):
            return any(map(str.isalpha, text))
        case ast.IfExp(body=one, orelse=other) | ast.BinOp(left=one, right=other):
            return is_plain(one, assigned) or is_plain(other, assigned)
        case ast.Name(id=name):
            return any(is_plain(value, assigned | {name: []}) for value in assigned.get(name, []))
    return called(node) in ("join", "format")


def plain_warnings(source):
    """List the lines at which `warn`, or a choice such as `(warn if … else note)`, is given plain text."""
    lines = set()
    for function in (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef)):
        nodes, assigned = list(ast.walk(function)), defaultdict(list)
        for node in (node for node in nodes if isinstance(node, ast.Assign)):
            assigned[getattr(node.targets[0], "id", None)].append(node.value)
        for call in (node for node in nodes if isinstance(node, ast.Call)):
            if any(getattr(each, "id", "") == "warn" for each in ast.walk(call.func)):
                lines |= {call.lineno} if is_plain(call.args[0], assigned) else set()
    return sorted(lines)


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
