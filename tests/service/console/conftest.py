import io

import pytest

from tests.service.console.desk import Desk
from tests.support.bank import camt, entry
from tests.support.populated import populate
from tests.support.statements import line, statement


@pytest.fixture
def desk(site):
    return Desk(site).sign_in()


@pytest.fixture
def ids(site, desk):
    """Something for every route to be about."""
    ids = populate(site)
    preview = desk.upload(statement(line(id="stray")))
    bank_file = desk.post("/bank-files", file=(io.BytesIO(camt(entry(300))), "bank.xml"))
    ids["held_id"] = bank_file.request.path.rpartition("/")[2]
    return ids | {"upload_id": preview.request.path.rpartition("/")[2], "month": "2027-01"}
