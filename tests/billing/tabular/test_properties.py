import csv
import io
from datetime import date

from hypothesis import given, settings
from hypothesis import strategies as st

from billing.money import to_major
from billing.tabular.errors import UnreadableFile
from tests.support.tables import read, workbook

ROWS = st.lists(
    st.tuples(
        st.from_regex(r"[0-9a-d]{1,24}", fullmatch=True),
        st.integers(-(10**9), 10**9),
        st.dates(date(2000, 1, 1), date(2099, 12, 31)),
        st.text('Blåbær Øä€;,"\n\t|', min_size=1).map(lambda text: f"<{text}>"),
    ),
    min_size=1,
    max_size=8,
)
SEPARATORS = st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", " "), (",", "\u00a0")])
HEADINGS = st.sampled_from([["id", "amount", "day", "text"], ["ID", " BELØP ", "Päivämäärä", "Text:"]])
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
SOUND_WORKBOOK = workbook(One=[["id", "amount", "day"], ["a", 1, 46398]])


def rows_of(table):
    columns = table.columns
    amounts = [money.amount for money in columns["amount"]]
    return list(zip(columns["id"], amounts, columns["day"], columns["text"], strict=True))


def read_or_refuse(content):
    try:
        table = read(content)
    except UnreadableFile as refusal:
        assert refusal.problem.isprintable()
    else:
        assert {len(values) for values in table.columns.values()} == {len(table)}
        assert all(type(amount) is int and type(day) is date for _, amount, day, _ in rows_of(table))


@given(ROWS, st.data())
def test_any_rendering_of_a_table_gives_the_same_rows(rows, data):
    point, group = data.draw(SEPARATORS)
    marked = data.draw(st.sampled_from(["{}", "kr {}", "{} €"]))
    day_format = data.draw(st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d.%m.%y 23:59", "%Y%m%d"]))

    def amount(minor):
        return marked.format(f"{to_major(minor):,}".translate({ord("."): point, ord(","): group}))

    lines = [
        *data.draw(st.sampled_from([[], [["Oppgjør, januar"], []]])),
        data.draw(HEADINGS),
        *([id_, amount(minor), day.strftime(day_format), text] for id_, minor, day, text in rows),
        *data.draw(st.sampled_from([[], [[], ["Sum", amount(sum(row[1] for row in rows))]]])),
    ]
    delimiter, trailing = data.draw(st.sampled_from(";,\t|")), data.draw(st.sampled_from([[], [""]]))
    text = io.StringIO()
    text.write(data.draw(st.sampled_from(["", f"sep={delimiter}\r\n"])))
    quoting = data.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(line + trailing for line in lines)
    assert rows_of(read(text.getvalue().encode(data.draw(ENCODINGS)))) == rows


@settings(max_examples=25)
@given(ROWS)
def test_a_workbook_gives_the_same_rows(rows):
    cells = [[id_, minor / 100, day, text] for id_, minor, day, text in rows]
    assert rows_of(read(workbook(One=[["id", "amount", "day", "text"], *cells]))) == rows


@given(
    st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"PK\x03\x04", b"sep=", b"amount;day\n"]), st.binary()
)
def test_any_bytes_give_a_table_or_a_refusal(start, rest):
    read_or_refuse(start + rest)


@settings(max_examples=300)
@given(st.integers(0, 4), st.text() | st.text("0129-+.,:/ ()TZEekr", max_size=25))
def test_any_cell_gives_a_value_or_a_refusal(place, cell):
    cells = ["a", "1", "2027-01-11", "98079008", "1"]
    cells[place] = cell
    read_or_refuse("id;amount;day;phone;code\n" + ";".join(cells))


@given(st.integers(0, len(SOUND_WORKBOOK)), st.binary(min_size=1, max_size=4))
def test_a_damaged_workbook_gives_a_table_or_a_refusal(place, damage):
    read_or_refuse(SOUND_WORKBOOK[:place] + damage + SOUND_WORKBOOK[place + len(damage) :])
