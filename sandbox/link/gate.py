"""A gate: where LINK sends delivery reports and inbound messages, and in which format."""

import json
from dataclasses import dataclass
from typing import Any, Literal
from urllib.parse import urlencode
from xml.etree.ElementTree import Element, SubElement, tostring

import requests

from sandbox.outbox import Callback


@dataclass
class Gate:
    url: str | None = None
    inbound_url: str | None = None
    format: Literal["json", "xml", "get", "form"] = "json"
    acknowledgement: str | None = None

    def callback(self, url: str, document: dict[str, Any], root: str = "deliveryReport") -> Callback:
        if self.format == "json":
            return Callback(url, body=json.dumps(document).encode(), accepts=self._accepts)
        if self.format == "xml":
            body = tostring(_element(root, document), "utf-8", xml_declaration=True)
            return Callback(url, body=body, content_type="application/xml", accepts=self._accepts)
        flat = document.get("customParameters", {}) | document.get("content", {}) | document
        pairs = urlencode({name: value for name, value in flat.items() if isinstance(value, str | int)})
        if self.format == "get":
            return Callback(f"{url}?{pairs}", "GET", content_type=None, accepts=self._accepts)
        return Callback(
            url, "POST", pairs.encode(), "application/x-www-form-urlencoded", accepts=self._accepts
        )

    def _accepts(self, response: requests.Response) -> bool:
        return response.status_code == 200 and self.acknowledgement in (None, response.text)


def _element(name: str, value: Any, parent: Element | None = None) -> Element:
    element = Element(name) if parent is None else SubElement(parent, name)
    if isinstance(value, dict):
        for child_name, child in value.items():
            _element(child_name, child, element)
    elif value is not None:
        element.text = str(value)
    return element
