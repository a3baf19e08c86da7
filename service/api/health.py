import sqlalchemy as sa
from apiflask import APIBlueprint

from service.web.context import runtime

blueprint = APIBlueprint("health", __name__)


@blueprint.get("/healthz")
def health() -> dict[str, str]:
    """Say whether this process can reach its database."""
    with runtime().db.read() as tx:
        tx.execute(sa.select(1))
    return {"status": "ok"}
