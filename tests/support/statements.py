"""Writing statements, and importing them as finance does."""

from billing.money import to_major

TODAY = "2027-01-11"
HEADINGS = ("id", "amount", "date", "msisdn")


def line(payment=None, **cells):
    """A line that agrees with the payment, but for `cells`. Amounts are in minor units."""
    known = {name: payment[name] for name in ("id", "amount")} if payment else {"amount": 4900}
    return known | {"date": TODAY} | cells


def statement(*lines):
    names = list(dict.fromkeys([*HEADINGS, *(name for cells in lines for name in cells)]))

    def written(cells, name):
        value = cells.get(name)
        return "" if value is None else str(to_major(value) if isinstance(value, int) else value)

    rows = [names, *([written(cells, name) for name in names] for cells in lines)]
    return "".join(",".join(row) + "\n" for row in rows).encode()


def upload(site, content, gateway="strex", **fields):
    form = {"gateway": gateway} | fields
    return site.finance.request("POST", "/v1/statements", files={"file": ("jan.csv", content)}, data=form)


def imported(site, *lines, **options):
    response = upload(site, statement(*lines), **options)
    assert response.ok, response.text
    return response.json()


def counts(result):
    return {outcome: count for outcome, count in result["summary"].items() if count}


def case_kinds(site):
    return sorted(case["kind"] for case in site.open_cases())


def undo(site, statement, **fields):
    return site.finance.post(f"/v1/statements/{statement['id']}/undo", note="A mistake", **fields)
