"""The bodies that are posted to Target365. A field that is None is left out."""

from typing import Any

from billing.facts import Method
from billing.gateways.target365.account import Target365Account
from billing.gateways.wire import Charge, HostedPage, Notice
from billing.money import to_major
from billing.msisdn import is_strex_test_number
from billing.sms import is_gsm, with_plain_punctuation

Body = dict[str, Any]
FIRST_WORD = "Exact"
"""The keyword mode. `Startswith` would take AVISEN for AVIS, and no mode asks for the word alone."""


def transaction(account: Target365Account, charge: Charge) -> Body:
    # With a one-time password, the prefix and suffix have already gone out around the code.
    worded = None if charge.method == Method.OTP else charge
    return _strex(account, charge) | {
        "transactionId": charge.id,
        "shortNumber": account.short_number,
        "recipient": charge.msisdn,
        "deliveryMode": "AtMostOnce",
        "oneTimePassword": charge.code,
        "content": charge.text,
        "properties": _properties(account, charge.msisdn, worded),
    }


def premium_message(account: Target365Account, charge: Charge, report_url: str) -> Body:
    return free_message(account, Notice(charge.id, charge.msisdn, charge.text or ""), report_url) | {
        "strex": _strex(account, charge),
        "properties": _properties(account, charge.msisdn, charge),
    }


def free_message(account: Target365Account, notice: Notice, report_url: str) -> Body:
    text = with_plain_punctuation(notice.text)
    return {
        "transactionId": notice.id,
        "sender": notice.sender or account.short_number,
        "recipient": notice.msisdn,
        "content": text,
        "allowUnicode": None if is_gsm(text) else True,
        "timeToLive": notice.validity_minutes,
        "deliveryMode": "AtMostOnce",
        "deliveryReportUrl": report_url,
        "properties": _properties(account, notice.msisdn),
    }


def one_time_password(account: Target365Account, charge: Charge) -> Body:
    return {
        "transactionId": charge.id,
        "merchantId": account.strex_merchant_id,
        "recipient": charge.msisdn,
        "sender": charge.sender or account.short_number,
        "recurring": charge.consent_id is not None,
        "messagePrefix": charge.message_prefix,
        "messageSuffix": charge.message_suffix,
        "timeToLive": charge.code_lifetime_minutes,
    }


def one_click_config(account: Target365Account, page: HostedPage) -> Body:
    return _terms(account, page) | {
        "configId": page.id,
        "shortNumber": account.short_number,
        "onlineText": page.online_text,
        "offlineText": page.offline_text,
        "redirectUrl": page.return_url.replace("{payment_id}", "{TransactionId}"),
        "recurring": page.interval is not None,
        "subscriptionInterval": page.interval,
        "subscriptionPrice": None if page.recurring_amount is None else to_major(page.recurring_amount),
    }


def keyword(
    account: Target365Account,
    word: str,
    forward_url: str,
    consent_text: str | None,
    age: int | None,
    price_text: str | None,
) -> Body:
    consent = {
        "active": True,
        "age": age,
        "merchantId": account.strex_merchant_id,
        "serviceDescription": consent_text,
    } | price_notice(account, price_text)
    return {
        "shortNumberId": f"NO-{account.short_number}",
        "keywordText": word,
        "mode": FIRST_WORD,
        "forwardUrl": forward_url,
        "enabled": True,
        "preAuthSettings": None if consent_text is None else consent,
    }


def price_notice(account: Target365Account, text: str | None) -> Body:
    """The SMS before Strex's request for consent, which itself names no price."""
    return {"infoText": with_plain_punctuation(text), "infoSender": account.short_number} if text else {}


def invitation(account: Target365Account, invitation_id: str, msisdn: str, text: str | None) -> Body:
    return {
        "transactionId": invitation_id,
        "merchantId": account.strex_merchant_id,
        "recipient": msisdn,
        "smsText": text,
    }


def _terms(account: Target365Account, sale: Charge | HostedPage) -> Body:
    return {
        "merchantId": account.strex_merchant_id,
        "price": to_major(sale.amount),
        "serviceCode": sale.service_code,
        "businessModel": sale.business_model if account.send_business_model else None,
        "invoiceText": sale.description,
        "age": sale.age,
        "preAuthServiceId": sale.consent_id,
        "preAuthServiceDescription": sale.description if sale.consent_id else None,
    }


def _strex(account: Target365Account, charge: Charge) -> Body:
    return _terms(account, charge) | {
        "smsConfirmation": charge.sms_confirmation or None,
        "timeout": charge.confirmation_minutes,
    }


def _properties(account: Target365Account, msisdn: str, worded: Charge | None = None) -> Body | None:
    named = {
        "message_prefix": worded and worded.message_prefix,
        "message_suffix": worded and worded.message_suffix,
        "TestInProd": is_strex_test_number(msisdn) and not account.refuses(msisdn),
    }
    return {name: value for name, value in named.items() if value} or None
