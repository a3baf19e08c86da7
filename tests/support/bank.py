"""Writing a bank's files, and importing them as finance does."""

from billing.money import to_major
from tests.support.statements import TODAY

MESSAGES = {"052": "BkToCstmrAcctRpt", "053": "BkToCstmrStmt", "054": "BkToCstmrDbtCdtNtfctn"}


def transfer(payer="STREX AS", amount=None, text="", role="Dbtr"):
    share = f'<Amt Ccy="NOK">{to_major(amount)}</Amt>' if amount else ""
    party = f"<RltdPties><{role}><Pty><Nm>{payer}</Nm></Pty></{role}></RltdPties>" if payer else ""
    return f"<TxDtls>{share}{party}<RmtInf><Ustrd>{text}</Ustrd></RmtInf></TxDtls>"


def entry(amount, *transfers, day=TODAY, reference="", way="CRDT", status="BOOK", currency="NOK", more=""):
    return (
        f'<Ntry><Amt Ccy="{currency}">{to_major(amount)}</Amt><CdtDbtInd>{way}</CdtDbtInd>{more}'
        f"<Sts><Cd>{status}</Cd></Sts><BookgDt><Dt>{day}</Dt></BookgDt><AcctSvcrRef>{reference}</AcctSvcrRef>"
        f"<NtryDtls>{''.join(transfers) or transfer()}</NtryDtls></Ntry>\n"
    )


def camt(*entries, kind="053"):
    tag, part = MESSAGES[kind], "Ntfctn" if kind == "054" else "Stmt"
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.{kind}.001.08">'
        f"<{tag}><{part}>\n{''.join(entries)}</{part}></{tag}></Document>\n"
    ).encode()


def import_bank_file(site, content, **options):
    return site.finance.call("POST", "/v1/payouts/import", files={"file": ("bank", content)}, data=options)
