from dataclasses import replace

from apiflask import APIBlueprint
from flask import Response
from pydantic import BaseModel, Field

from billing.inputs import Undoing
from billing.ledger.days import Day
from reconciler.payouts import importing, recording
from reconciler.payouts.importing import Answer, BankImport, QuestionView
from reconciler.payouts.recording import PayoutRequest, PayoutView, view_payout
from reconciler.payouts.tables import BankCredit, Payout
from reconciler.ties.recording import TieRequest, set_tie
from reports.checklist import is_of
from reports.payout_ties import Tie, payout_ties, ties_by_payout
from service.api.files import FileOptions, uploaded
from service.web.context import actor, caller, find, runtime
from service.web.lists import DaysQuery, Listing, ListQuery, listing
from service.web.routes import ANY_FINANCE, FINANCE, route

blueprint = APIBlueprint("payouts", __name__, url_prefix="/v1/payouts")


class PayoutQuery(ListQuery):
    gateway: str | None = None
    currency: str | None = None
    reference: str | None = None
    day: Day | None = None
    bank_file_id: str | None = None


class BankFileOptions(FileOptions):
    gateway: str | None = Field(default=None, description="Chooses among accounts that have the same payer")


class TieList(Listing[Tie]):
    pass


class PayoutList(Listing[PayoutView]):
    pass


@route(blueprint, "POST", "", ANY_FINANCE, body=PayoutRequest, returns=PayoutView, status=201)
def record_payout(body: PayoutRequest) -> PayoutView:
    """Record money received from a gateway. Repeating it returns the same payout."""
    return view_payout(recording.record_payout(runtime(), body, actor()))


@route(blueprint, "GET", "", ANY_FINANCE, query=PayoutQuery, returns=PayoutList)
def list_payouts(query: PayoutQuery) -> Listing[PayoutView]:
    """List payouts, the last recorded first."""
    return listing(Payout, query, view_payout)


@route(blueprint, "GET", "/<payout_id>", ANY_FINANCE, returns=PayoutView)
def get_payout(payout_id: str) -> PayoutView:
    """Read a payout."""
    return view_payout(find(Payout, payout_id))


@route(blueprint, "POST", "/<payout_id>/undo", ANY_FINANCE, body=Undoing, returns=PayoutView)
def undo_payout(payout_id: str, body: Undoing) -> PayoutView:
    """Cancel a wrong payout with a correcting entry."""
    return view_payout(recording.undo_payout(runtime(), payout_id, actor(), body.note))


class QuestionList(Listing[QuestionView]):
    pass


class Answered(BaseModel):
    payout: PayoutView | None = Field(description="The one that the answer has recorded")


@route(blueprint, "GET", "/questions", ANY_FINANCE, returns=QuestionList)
def list_payout_questions() -> Listing[QuestionView]:
    """List the bank's credits that may be recorded already, and wait for an answer. All are on one page."""
    with runtime().db.read() as tx:
        asked = importing.open_questions(tx, caller().merchant)
    return Listing(data=[QuestionView.model_validate(vars(row)) for row in asked], next_cursor=None)


@route(blueprint, "POST", "/questions/<question_id>/answer", ANY_FINANCE, body=Answer, returns=Answered)
def answer_payout_question(question_id: str, body: Answer) -> Answered:
    """Say whether a credit is a new one. The answer is kept, and holds for every later file."""
    payout = importing.answer_question(runtime(), find(BankCredit, question_id).id, body, actor())
    return Answered(payout=view_payout(payout) if payout else None)


class TieQuery(DaysQuery):
    gateway: str | None = None


@route(blueprint, "GET", "/ties", ANY_FINANCE, query=TieQuery, returns=TieList)
def list_payout_ties(query: TieQuery) -> Listing[Tie]:
    """List the payouts beside the statements that they pay, all on one page."""
    scope = replace(query.days(), merchant=caller().merchant, gateway=query.gateway)
    scope.check_names(runtime())
    with runtime().db.snapshot() as tx:
        ties = [tie for tie in payout_ties(tx, scope.merchant) if scope.gateway in (None, tie.gateway)]
    return Listing(data=[tie for tie in ties if is_of(tie, scope)], next_cursor=None)


@route(blueprint, "POST", "/<payout_id>/tie", ANY_FINANCE, body=TieRequest, returns=Tie)
def tie_payout(payout_id: str, body: TieRequest) -> Tie:
    """Set which statements a payout pays. With none, the service works it out again."""
    payout = set_tie(runtime(), payout_id, body, actor())
    with runtime().db.snapshot() as tx:
        return ties_by_payout(tx, payout.merchant)[payout.id]


@route(
    blueprint, "POST", "/import", FINANCE, query=BankFileOptions, returns=BankImport, status=201, upload=True
)
def import_payouts(query: BankFileOptions) -> BankImport | Response:
    """Import a bank's camt.053, camt.054, CSV or XLSX, as the multipart field `file` or the whole body.

    An import that records nothing, such as a dry run, is answered with 200.
    """
    with uploaded() as (file, _):
        given = query.with_form_fields()
        result = importing.import_payouts(
            runtime(), file, actor(), gateway=given.gateway, hints=given.hints(), dry_run=given.dry_run
        )
    return result if result.id else Response(result.model_dump_json(), mimetype="application/json")


@route(blueprint, "POST", "/import/<bank_file_id>/undo", FINANCE, body=Undoing, returns=PayoutList)
def undo_payout_import(bank_file_id: str, body: Undoing) -> Listing[PayoutView]:
    """Undo every payout that one import recorded."""
    undone = recording.undo_bank_file(runtime(), bank_file_id, actor(), body.note)
    return Listing(data=list(map(view_payout, undone)), next_cursor=None)
