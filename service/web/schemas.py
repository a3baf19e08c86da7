"""Our models as JSON schemas that client generators take as they are."""

import json
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, JsonSchemaValue, models_json_schema

Model = type[BaseModel]

_REFERENCE = "#/components/schemas/{model}"
_NULL = {"type": "null"}


class _ForClients(GenerateJsonSchema):
    def normalize_name(self, name: str) -> str:
        """Two models of one name are told apart by their folders, as in `LedgerEntryKind`."""
        *module, plain = name.split(".")
        return super().normalize_name("".join(module[-2:-1]).title().replace("_", "") + plain)

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        """A generator would send a default, or take its field for a required one."""
        return self.generate_inner(schema["schema"])

    def field_is_required(self, field: Any, total: bool) -> bool:
        """An answer has every field."""
        return self.mode == "serialization" or super().field_is_required(field, total)

    def field_title_should_be_set(self, schema: Any) -> bool:
        """A generator would name classes after them, and many would clash."""
        return False

    def _named_required_fields_schema(self, fields: Any) -> JsonSchemaValue:
        schema = super()._named_required_fields_schema(fields)
        for name, _, field in fields if self.mode == "validation" else ():
            default, about = field["schema"].get("default"), schema["properties"].get(name)
            if about is not None and default not in (None, [], {}):
                said = [about.get("description", "").rstrip("."), f"By default {json.dumps(default)}"]
                about["description"] = ". ".join(filter(None, said))
        return schema


class Schemas:
    """Each model is described once, however many routes use it."""

    def __init__(self, read: Iterable[Model], written: Iterable[Model]) -> None:
        models: list[tuple[Model, JsonSchemaMode]] = [(model, "validation") for model in read]
        models += [(model, "serialization") for model in written]
        references, document = models_json_schema(
            list(dict.fromkeys(models)), ref_template=_REFERENCE, schema_generator=_ForClients
        )
        self._references = {model: reference for (model, _), reference in references.items()}
        self.named: dict[str, Any] = {name: one | {"title": name} for name, one in document["$defs"].items()}

    def of(self, model: Model) -> dict[str, Any]:
        return dict(self._references[model])

    def parameters(self, query: Model) -> list[dict[str, Any]]:
        """A query cannot say null."""
        described, parameters = self.named[self.of(query)["$ref"].rpartition("/")[2]], []
        for name, field in described["properties"].items():
            schema = dict(field)
            about = {"description": schema.pop("description")} if "description" in schema else {}
            options = [option for option in schema.pop("anyOf", []) if option != _NULL]
            schema |= {"anyOf": options} if options[1:] else options[0] if options else {}
            required = name in described.get("required", [])
            parameters.append({"name": name, "in": "query", "required": required, "schema": schema} | about)
        return parameters

    def used_by(self, document: Any) -> dict[str, Any]:
        """A query's own model, for one, is not."""
        used: dict[str, Any] = {}
        while True:
            text = json.dumps([document, used])
            found = {name: one for name, one in self.named.items() if f'/schemas/{name}"' in text}
            if found.keys() == used.keys():
                return used
            used = found
