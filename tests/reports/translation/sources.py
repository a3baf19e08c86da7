"""The English texts that the source has, and those of them that people must get translated."""

import ast
import re
from functools import cache
from pathlib import Path

from jinja2 import Environment, nodes

PLACEHOLDER = re.compile(r"\{(\w+)\}")
ROOT = Path(__file__).parents[3]
# All the prose in these reaches a page or the workbook, so it needs no mark.
SPOKEN = """
    service/console/**/*.py reports/workbook/*.py reports/history.py
    billing/payments/verdict.py billing/payments/cases.py billing/cases/desk.py billing/reversals/proposals.py
    billing/subscriptions/rules/consent.py reconciler/statements/match/outcome_of_line.py
    reconciler/statements/match/payment_of_line.py reconciler/statements/match/complete_month.py
    reconciler/statements/match/adoption.py reconciler/statements/store/adoption.py
"""
# No form of the console leads to the refusals in these.
NOT_IN_THE_CONSOLE = """
    service/api/ service/cli/ service/demo/ service/privacy/ service/web/ billing/gateways/ billing/keywords/
    billing/messages/ billing/one_click/ billing/webhooks/ billing/store/idempotency.py
    billing/payments/confirming.py billing/payments/external.py billing/payments/intents.py
    billing/payments/limits.py billing/subscriptions/signups.py billing/subscriptions/imports/
"""
_REFUSALS = "InvalidInput Conflict NotFound Forbidden RateLimited BadCell UnreadableFile UnknownEncoding"
_PROSE = re.compile(r"[A-Z][a-z]+$|.*[A-Za-z]{2}[,.:;]? [a-z{]|.*\} [a-z]{2}")
_NOT_FOR_PEOPLE = re.compile(
    r"Location$|Lax$|English$|Norsk$|default-src|openid |console attempts|the answer has no id_|.*hh:mm"
    r"|<\w+ "
)


def templates():
    for path in sorted(ROOT.glob("service/console/templates/**/*.html")):
        yield path.name, Environment().parse(path.read_text())


def marked_in_templates():
    for _, tree in templates():
        for call in tree.find_all(nodes.Call):
            if getattr(call.node, "name", None) in ("_", "ngettext"):
                yield from (part.value for part in call.args[:2] if isinstance(part, nodes.Const))


def product():
    tops = ("billing", "reconciler", "reports", "service")
    return [path for top in tops for path in sorted((ROOT / top).rglob("*.py"))]


def calls(*names):
    for path in product():
        for node in ast.walk(_tree(path)):
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) in names:
                yield path.relative_to(ROOT).as_posix(), node


def said():
    """The codes given to `say`, but for those that only put values side by side."""
    codes = [text for _, call in calls("say") for text in _strings_in(call.args[0])]
    return [code for code in codes if re.search(r"[A-Za-z]{2}", PLACEHOLDER.sub("", code))]


def refusals():
    """The messages of the errors that can reach a page."""
    unreached = tuple(NOT_IN_THE_CONSOLE.split())
    found = [call for path, call in calls(*_REFUSALS.split()) if not path.startswith(unreached)]
    return _prose_in(call.args[-1] for call in found if call.args)


def _evidence_arguments():
    """Our own code and detail, wherever a reply or an observation is made."""
    for _, call in calls("Reply", "Observation", "never_sent"):
        places = {"Reply": (None, "code", "detail"), "never_sent": (None, "detail")}.get(call.func.id, ())
        yield from zip(places, call.args, strict=False)
        yield from ((keyword.arg, keyword.value) for keyword in call.keywords)


def evidence_codes():
    given = [
        node for name, node in _evidence_arguments() if name == "code" and isinstance(node, ast.Constant)
    ]
    return [node.value for node in given if re.fullmatch("[a-z_]+", node.value)]


def evidence_details():
    details = _prose_in(node for name, node in _evidence_arguments() if name == "detail")
    return [text for text in details if "operatorResultCode" not in text]  # the vendor's words


def _prose_in(nodes):
    return [text for node in nodes for text in _strings_in(node) if _PROSE.match(text)]


def wanted():
    paths = [path for pattern in SPOKEN.split() for path in sorted(ROOT.glob(pattern))]
    prose = [text for path in paths for text in _strings(path) if _PROSE.match(text)]
    spoken = [text for text in prose if not _NOT_FOR_PEOPLE.match(text)]
    return [*marked_in_templates(), *spoken, *refusals(), *evidence_details()]


def written():
    """Every string of the product."""
    in_templates = [node.value for _, tree in templates() for node in tree.find_all(nodes.Const)]
    return [*(text for path in product() for text in _strings(path)), *map(str, in_templates)]


@cache
def _tree(path):
    return ast.parse(path.read_text())


@cache
def _strings(path):
    return list(_strings_in(_tree(path)))


def _strings_in(node):
    match node:
        case ast.Expr(value=ast.Constant()) | ast.keyword(arg="description"):
            return  # documentation
        case ast.Assign(targets=[ast.Name(id="_GIVEN")]) | ast.AnnAssign(target=ast.Name(id="_WORDS")):
            return  # pages' names, and the English of codes
        case ast.Constant(value=str(text)):
            yield text
        case ast.JoinedStr(values=parts):  # which has no code, so no entry can be found for it
            yield "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in parts)
            for part in parts:
                if isinstance(part, ast.FormattedValue):
                    yield from _strings_in(part.value)
        case _:
            for child in ast.iter_child_nodes(node):
                yield from _strings_in(child)
