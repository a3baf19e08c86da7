"""A page's forms, sent as a browser sends them: with their defaults, hidden fields and one button."""

from dataclasses import dataclass, field
from html.parser import HTMLParser
from urllib.parse import urljoin

from werkzeug.datastructures import MultiDict


@dataclass
class Form:
    method: str
    action: str
    fields: MultiDict = field(default_factory=MultiDict)
    buttons: list[dict] = field(default_factory=list)

    def press(self, desk, label, **typed):
        (button,) = (button for button in self.buttons if button["text"].startswith(label))
        data = self.fields.copy()
        for name, value in typed.items():
            data.setlist(name, value if isinstance(value, list) else [value])
        if "name" in button:
            data.add(button["name"], button["value"])
        if self.method == "post":
            return desk.client.post(self.action, data=data, follow_redirects=True)
        address = button.get("formaction", self.action).partition("?")[0]
        return desk.client.get(address, query_string=data, follow_redirects=True)


class _Reader(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.address, self.forms, self.inside = page.request.full_path.removesuffix("?"), [], {}
        self.feed(page.text)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "form":
            self.forms.append(
                Form(given.get("method", "get"), urljoin(self.address, given.get("action", "")))
            )
        elif tag == "input" and (given.get("type") not in ("checkbox", "radio") or "checked" in given):
            self.forms[-1].fields.add(given["name"], given.get("value", ""))
        elif tag in ("select", "textarea", "button"):
            self.inside = given | {"text": ""}
        elif tag == "option" and ("chosen" not in self.inside or "selected" in given):
            self.inside["chosen"] = given["value"]

    def handle_data(self, data):
        self.inside["text"] = self.inside.get("text", "") + data

    def handle_endtag(self, tag):
        if tag == "button" and "popovertarget" not in self.inside:
            self.forms[-1].buttons.append(self.inside)
        elif tag in ("select", "textarea"):
            value = self.inside.get("chosen", "") if tag == "select" else self.inside["text"]
            self.forms[-1].fields.add(self.inside["name"], value)
        if tag in ("select", "textarea", "button"):
            self.inside = {}


def forms_of(page):
    return _Reader(page).forms


def form_with(page, label):
    return next(form for form in forms_of(page) if any(one["text"].startswith(label) for one in form.buttons))


def press(desk, page, label, **typed):
    """`page` is one that was loaded before, or the address of one."""
    return form_with(desk.get(page) if isinstance(page, str) else page, label).press(desk, label, **typed)
