from apiflask import APIBlueprint

from billing.cases.tables import Case, CaseKind, CaseStatus
from billing.cases.view import CaseView, view_case
from billing.inputs import Undoing
from billing.payments import cases
from billing.payments.cases import Resolution
from reconciler.inbox.processing import callback_text
from service.web.context import actor, find, runtime
from service.web.lists import Listing, ListQuery, listing
from service.web.routes import ANY_FINANCE, ANY_KEY, route

blueprint = APIBlueprint("cases", __name__, url_prefix="/v1/cases")


class CaseQuery(ListQuery):
    status: CaseStatus | None = None
    kind: CaseKind | None = None
    payment_id: str | None = None
    gateway: str | None = None


class CaseList(Listing[CaseView]):
    pass


class CaseDetail(CaseView):
    callback: str | None = None
    """The query and body as they came, for a case about a callback."""


@route(blueprint, "GET", "", ANY_KEY, query=CaseQuery, returns=CaseList)
def list_cases(query: CaseQuery) -> Listing[CaseView]:
    """List cases, newest first."""
    return listing(Case, query, view_case)


@route(blueprint, "GET", "/<case_id>", ANY_KEY, returns=CaseDetail)
def get_case(case_id: str) -> CaseDetail:
    """Read a case, with the callback that it is about, if any."""
    case = find(Case, case_id)
    with runtime().db.read() as tx:
        return CaseDetail.model_validate(vars(case) | {"callback": callback_text(tx, case)})


@route(blueprint, "POST", "/<case_id>/resolve", ANY_FINANCE, body=Resolution, returns=CaseView)
def resolve_case(case_id: str, body: Resolution) -> CaseView:
    """Resolve a case with a note, and decide its payment if need be."""
    return view_case(cases.resolve_case(runtime(), case_id, body, actor()))


@route(blueprint, "POST", "/<case_id>/undo", ANY_FINANCE, body=Undoing, returns=CaseView)
def undo_resolution(case_id: str, body: Undoing) -> CaseView:
    """Withdraw what people have decided on a case. It opens again if its cause stands."""
    return view_case(cases.undo_resolution(runtime(), case_id, actor(), body.note))
