import io
from datetime import UTC

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from billing.subscriptions.imports.transfer import HEADER, as_cells, read_transfer, values_of
from billing.tabular.columns import Hints
from reports.csv_export import stream_csv
from reports.rows import table_of_records
from reports.workbook.sheets import writing_book

AWKWARD = [
    *(
        "line\nbreak",
        "cr\r\nlf",
        "#N/A",
        "  leading",
        "trailing\x0b",
        "\xa0a",
        '="007"',
        "'007",
        "'=1",
        "(5)",
    ),
    *("1.0", "1,2E+15", "e\u0301", "a\u200bb", '"quoted"', "_x0041_", "a;=1", "Total", "Blåbær 🫐", "Ã¥"),
]
PIECES = st.sampled_from([*AWKWARD, *"'\"\\=+-@;,.( \t\n01eE_"])
TEXTS = st.lists(PIECES, min_size=1, max_size=3).map("".join).filter(str.strip)


def exported(records, file_format, folder):
    table = table_of_records(HEADER, as_cells(records), UTC)
    if file_format != "xlsx":
        return b"".join(stream_csv(*table, file_format))
    with writing_book(folder / "out.xlsx") as book:
        book.add_table("Subscribers", table)
    return (folder / "out.xlsx").read_bytes()


@pytest.mark.parametrize("file_format", ["csv", "csv-no", "xlsx"])
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(texts=st.lists(TEXTS, min_size=10, max_size=30))
@example(texts=AWKWARD)
def test_a_merchants_texts_come_back_exactly(tmp_path, workbook_library, file_format, texts):
    who = dict.fromkeys(HEADER) | {"row_kind": "subscription", "msisdn": "+4791000001"}
    content = exported([who | {"description": one, "reference": one} for one in texts], file_format, tmp_path)
    rows = [
        values_of(row)
        for batch in read_transfer(io.BytesIO(content), UTC, Hints()).batches()
        for row in batch
    ]
    assert [(row["description"], row["reference"]) for row in rows] == [(one, one) for one in texts]


def test_ordinary_texts_are_written_as_they_are():
    record = dict.fromkeys(HEADER) | {
        "description": "Blåbær (uke 3)",
        "reference": "007",
        "text": "Takk, 49 kr!",
    }
    assert list(as_cells([record])) == [record]
