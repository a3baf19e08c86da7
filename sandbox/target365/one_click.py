"""One-click configs, and the hosted page where a customer pays."""

from urllib.parse import quote

from flask import Blueprint, Response, redirect, render_template, request
from flask.typing import ResponseReturnValue

from sandbox.outbox import is_loopback
from sandbox.subscribers import parse_msisdn
from sandbox.switches import Switch
from sandbox.target365.documents import Transaction
from sandbox.target365.requests import created, found, posted, refuse, strex_price
from sandbox.target365.transactions import Transactions
from sandbox.wire import Document
from sandbox.world import World

_INTERVALS = ("weekly", "monthly", "yearly")
_TERMS = (
    "shortNumber",
    "merchantId",
    "serviceCode",
    "businessModel",
    "invoiceText",
    "age",
    "preAuthServiceId",
)


class OneClick:
    def __init__(self, world: World, transactions: Transactions) -> None:
        self.configs: dict[str, Document] = {}
        self.opened: set[str] = set()
        """The transaction ids whose page a customer has looked at."""
        self._transactions = transactions
        self._world = world

    def add_routes(self, api: Blueprint) -> None:
        api.put("/one-click/configs/<config_id>")(self.put_config)
        api.get("/one-click/configs/<config_id>")(self.get_config)

    def put_config(self, config_id: str) -> Response:
        config = posted("configId", "shortNumber", "redirectUrl")
        strex_price(config)
        if config["configId"] != config_id:
            refuse("configId differs from the address.")
        if config.get("recurring"):
            if config.get("subscriptionInterval") not in _INTERVALS:
                refuse(f"subscriptionInterval must be one of {', '.join(_INTERVALS)}.")
            strex_price(config, "subscriptionPrice")

        def save() -> Response:
            self.configs[config_id] = config
            return created(request.base_url)

        return self._world.over_the_wire(f"config:{config_id}", None, save)

    def get_config(self, config_id: str) -> Response:
        return found(self.configs.get(config_id))

    def unpaid(self, transaction_id: str) -> Document | None:
        if transaction_id in self.opened and self._world.switches.apply(Switch.PAGE_SHOWS_EARLY):
            return {"transactionId": transaction_id, "statusCode": "Queued", "detailedStatusCode": "None"}
        return None

    def pay(self, config_id: str, transaction_id: str, msisdn: str) -> None:
        """The customer presses Pay."""
        self._act(config_id, transaction_id, {"recipient": msisdn})

    def cancel(self, config_id: str, transaction_id: str) -> None:
        """The customer presses Cancel, and stays nameless."""
        self._act(config_id, transaction_id, {}, declined="Rejected")

    def _act(self, config_id: str, transaction_id: str, who: Document, declined: str | None = None) -> None:
        config = self.configs[config_id]
        terms = {name: config[name] for name in _TERMS if name in config} | who
        now = self._world.now()
        terms["created"] = now.isoformat()
        transaction = Transaction(transaction_id, terms, strex_price(config), False, now)
        if config.get("recurring"):
            transaction.grants_consent = True
            transaction.welcome = config.get("subscriptionStartSms")
        else:
            terms.pop("preAuthServiceId", None)
        with self._world.lock:
            self._world.run_due()
            self._transactions.start(transaction, declined)

    def page(self, config_id: str) -> ResponseReturnValue:
        config = self.configs.get(config_id)
        if config is None:
            return render_template("notice.html", title="No such offer", text="Check the address."), 404
        if request.method == "GET":
            self.opened.add(request.args.get("id", ""))
            return render_template("one_click.html", config=config)
        with self._world.lock:
            transaction_id = request.args.get("id") or str(self._world.new_id(config_id))
        if "cancel" in request.form:
            self.cancel(config_id, transaction_id)
        else:
            try:
                msisdn = parse_msisdn(request.form.get("msisdn", ""))
            except ValueError as problem:
                return render_template("one_click.html", config=config, problem=problem), 400
            self.pay(config_id, transaction_id, msisdn)
        onward = config["redirectUrl"].replace("{TransactionId}", quote(transaction_id, safe=""))
        if is_loopback(onward):
            return redirect(onward, 303)
        text = f"The real page would now go to {onward}. The sandbox goes to loopback addresses only."
        return render_template("notice.html", title="Done", text=text)
