from datetime import UTC, date, datetime

from sandbox.statements import statement_csv


def test_a_statement_holds_one_vendors_oslo_days_with_refunds_and_a_total(bench):
    bench.now = datetime(2027, 1, 31, 22, 59, tzinfo=UTC)
    bench.charge("january")
    bench.wait(60)
    bench.charge("february", price=1234.05)
    bench.target365("DELETE", "strex/transactions/january")
    bench.world.book("link", "elsewhere", "x", bench.number, 100)
    response = bench.call("GET", "/statements/target365.csv?from=2027-02-01&to=2027-02-28")
    assert response.content.decode().split("\r\n") == [
        "\ufeffTransaksjons-ID;Dato;Mobilnummer;Beløp;Valuta",
        "february;01.02.2027;4798079008;1234,05;NOK",
        "-january;01.02.2027;4798079008;-49,50;NOK",
        "Sum;;;1184,55;NOK",
        "",
    ]
    assert len(bench.call("GET", "/books").json()["data"]) == 4


def test_an_id_never_becomes_a_formula(bench):
    bench.charge("=1+1")
    assert b"\n'=1+1;" in statement_csv(bench.world, "target365", date.min, date.max)


def test_a_bad_vendor_or_day_is_explained(bench):
    unknown, undated = (
        bench.call("GET", "/statements/nth.csv"),
        bench.call("GET", "/statements/link.csv?to=soon"),
    )
    assert (unknown.status_code, "target365, link, steam" in unknown.text) == (404, True)
    assert (undated.status_code, undated.text.split()[0]) == (400, "to")
