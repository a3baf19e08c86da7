"""LINK product categories, and the Strex service code and business model of each."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from billing.errors import InvalidInput
from billing.sentences import say
from billing.spelling import suggestion

ServiceCode = Annotated[str, Field(pattern=r"^[0-9]{5}$")]


@dataclass(frozen=True)
class Category:
    number: int
    name: str | None
    """None where LINK has the number out of use."""
    service_code: str | None
    business_model: str | None


@dataclass(frozen=True)
class Classification:
    """What a charge is for. A gateway says which parts it cannot do without."""

    product_category: int | None = None
    service_code: str | None = None
    business_model: str | None = None


class CategoryOverride(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    service_code: ServiceCode | None = None
    business_model: str | None = None


def _load() -> list[Category]:
    rows = csv.reader(files("billing").joinpath("categories.csv").read_text("utf-8").splitlines()[1:])
    return [
        Category(int(number), name or None, code or None, model or None) for number, name, code, model in rows
    ]


_STANDARD = _load()


class CategoryTable:
    def __init__(self, overrides: Mapping[str, CategoryOverride]) -> None:
        self._by_number = {category.number: category for category in _STANDARD}
        self._numbers = {str(category.number): category.number for category in _STANDARD}
        self._numbers |= {category.name: category.number for category in _STANDARD if category.name}
        for key, override in overrides.items():
            category = self.find(key)
            self._by_number[category.number] = replace(category, **override.model_dump(exclude_none=True))

    def all(self) -> list[Category]:
        return list(self._by_number.values())

    def find(self, number_or_name: int | str) -> Category:
        key = re.sub(r"[\s-]+", "_", str(number_or_name).strip().upper())
        if key not in self._numbers:
            near = suggestion(key, (name for name in self._numbers if not name.isdigit()))
            step = near or "; GET /v1/product-categories lists them"
            raise InvalidInput(
                "product_category",
                say(
                    "{given} is not a LINK product category{step}", given=repr(number_or_name), step=say(step)
                ),
            )
        category = self._by_number[self._numbers[key]]
        if category.name is None:
            raise InvalidInput(
                "product_category",
                say("LINK category {number} is not in use; choose another", number=category.number),
            )
        return category

    def with_code(self, service_code: str) -> list[Category]:
        return [category for category in self._by_number.values() if category.service_code == service_code]

    def classify(self, product_category: int | str | None, service_code: str | None) -> Classification:
        """Fills in what follows beyond doubt from the parts given. An explicit code wins."""
        if product_category is not None:
            category = self.find(product_category)
            code = service_code or category.service_code
            return Classification(category.number, code, category.business_model)
        if service_code is None:
            return Classification()
        candidates = self.with_code(service_code)
        models = {category.business_model for category in candidates}
        return Classification(
            candidates[0].number if len(candidates) == 1 else None,
            service_code,
            models.pop() if len(models) == 1 else None,
        )
