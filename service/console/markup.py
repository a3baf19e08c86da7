"""What every form is given once its page is rendered, so that no template can leave it out.

The markup is our own, with every value escaped, so patterns are enough to read it.
"""

import re
import secrets
import zlib
from html import unescape
from urllib.parse import parse_qsl, unquote, urlsplit

from flask import g, request
from markupsafe import Markup, escape
from werkzeug.datastructures import MultiDict

from billing.errors import InvalidInput
from service.console.language import _, told
from service.console.seen import States, sealed, states_of
from service.console.wording import words
from service.web.problems import InvalidFields

_FORM = re.compile(r"(<form\b[^>]*>)(.*?)(?=</form>)", re.S)
_CONTROL = re.compile(r"<input\b[^>]*>|<(select|textarea)\b[^>]*>.*?</\1>", re.S)
_LABEL = re.compile(r"<label\b[^>]*>(.*?)</label>", re.S)
_NO_DEFAULT = "<button hidden disabled></button>"
"""Enter presses a form's first button, and nothing if that is disabled."""
_FIELDS = {"id": "name", "gateway": "account", "note": "reason"}
"""The console's names for the API's fields."""
_PROBLEMS = {"is before from": "is before the first day"}


def finish_forms(page: str) -> str:
    forms = list(_FORM.finditer(page))
    posted = {form.start(): _named_by(form) for form in forms if _attribute(form[1], "method") == "post"}
    names = set[str]().union(*posted.values()) - {"", "sign-out"}
    states = states_of(names) if names and g.get("key") else {}
    sent = next(filter(_was_sent, forms), None) if "refused" in g else None

    def finish(form: re.Match[str]) -> str:
        is_sent = sent and form.start() == sent.start()
        body = _CONTROL.sub(_refilled, form[2]) if is_sent else form[2]
        if form.start() in posted:
            body += _stamps(form, {name: states[name] for name in posted[form.start()] & states.keys()})
        return form[1] + (_NO_DEFAULT if body.count("<button") > 1 else "") + body

    finished = _FORM.sub(finish, page)
    if sent:
        finished = _unfolded(finished, forms.index(sent))
        if isinstance(g.refused, InvalidInput):
            finished = finished.replace(escape(g.refusal), escape(_in_its_words(g.refused, sent[2])), 1)
    return finished


def _attribute(tag: str, name: str) -> str:
    found = re.match(rf'[^>]*?\s{name}="([^"]*)"', tag)
    return unescape(found[1]) if found else ""


def _controls(markup: str) -> list[str]:
    return [control[0] for control in _CONTROL.finditer(markup)]


def _named_by(form: re.Match[str]) -> set[str]:
    """Whatever could be an id, in its address or among the values that it offers."""
    address = urlsplit(_attribute(form[1], "action") or request.full_path)
    offered = (tag for tag in _controls(form[2]) if _attribute(tag, "name") != "csrf_token")
    return {
        *unquote(address.path or request.path).split("/"),
        *(value for _name, value in parse_qsl(address.query)),
        *(_attribute(tag, "value") for tag in offered),
    }


def _identity(form: re.Match[str]) -> str:
    """Tells a form from the page's others, and is the same when the page is drawn again."""
    fields = {
        (name, _attribute(tag, "value") if _attribute(tag, "type") == "hidden" else "")
        for tag in _controls(form[2])
        if (name := _attribute(tag, "name")) not in ("csrf_token", "count", "newest")
    }
    return f"{zlib.crc32(ascii((urlsplit(_attribute(form[1], 'action')).path, sorted(fields))).encode()):x}"


def _stamps(form: re.Match[str], states: States) -> str:
    stamps = {"form_id": f"{_identity(form)}-{secrets.token_hex(8)}", "seen": states and sealed(states)}
    hidden = '<input type="hidden" name="{}" value="{}">'
    return "".join(hidden.format(name, escape(value)) for name, value in stamps.items() if value)


def _was_sent(form: re.Match[str]) -> bool:
    if request.method == "POST":
        return _identity(form) == request.form.get("form_id", "").partition("-")[0]
    is_filter = not _attribute(form[1], "method") and _attribute(form[1], "role") != "search"
    return is_filter and any(_attribute(tag, "name") in g.sent for tag in _controls(form[2]))


def _refilled(control: re.Match[str]) -> str:
    tag, name, kind = control[0], _attribute(control[0], "name"), _attribute(control[0], "type")
    sent: MultiDict[str, str] = g.sent

    def ticked(markup: str, word: str) -> str:
        is_on = (_attribute(markup, "value")) in sent.getlist(name)
        bare = re.sub(rf'("[^"]*")|\s{word}\b', lambda found: found[1] or "", markup)
        return f"{bare[:-1]} {word}>" if is_on else bare

    if kind in ("checkbox", "radio"):
        return ticked(tag, "checked")
    if name not in sent or kind in ("hidden", "password", "file"):
        return tag
    if control[1] == "select":
        return re.sub(r"<option\b[^>]*>", lambda option: ticked(option[0], "selected"), tag)
    if control[1] == "textarea":
        return f"{tag.partition('>')[0]}>{escape(sent[name])}</textarea>"
    return re.sub(r'\svalue="[^"]*"', "", tag)[:-1] + f' value="{escape(sent[name])}">'


def _unfolded(page: str, number: int) -> str:
    """Opens the `details` that this one of the page's forms stands in."""
    start = list(_FORM.finditer(page))[number].start()
    fold = page.rfind("<details", 0, start)
    if fold <= page.rfind("</details>", 0, start) or re.match(r"[^>]*\sopen\b", page[fold:]):
        return page
    return page[:fold] + page[fold:].replace("<details", "<details open", 1)


def _in_its_words(error: InvalidInput, form: str) -> str:
    """Every fault, under the label that its field has on the page."""
    labels = {
        _attribute(tag, "name"): Markup(
            re.sub(r"<small>.*?</small>", "", _CONTROL.sub("", label))
        ).striptags()
        for label in _LABEL.findall(form)
        for tag in _controls(label)
        if _attribute(tag, "type") != "radio"
    }

    def sentence(field: str, problem: str) -> str:
        name = field.replace(".", "_")
        label = labels.get(name) or labels.get(_FIELDS.get(name, "")) or words(field)
        text = _(_PROBLEMS[problem]) if problem in _PROBLEMS else told(problem)
        text = re.sub(
            r"\b\w+_\w+", lambda word: f"“{labels[word[0]]}”" if word[0] in labels else word[0], text
        )
        return f"{label}: {text}{'' if text.endswith(('?', '.')) else '.'}"

    return " ".join(sentence(*fault) for fault in faults_of(error).items())


def faults_of(error: InvalidInput) -> dict[str, str]:
    return dict(error.faults) if isinstance(error, InvalidFields) else {error.field: error.problem}
