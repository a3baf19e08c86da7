from sqlmodel import Field

from billing.store.rows import Row


class PayoutTie(Row):
    """A person has said that this payout pays this statement."""

    __tablename__ = "payout_ties"

    payout_id: str = Field(primary_key=True, foreign_key="payouts.id")
    statement_id: str = Field(primary_key=True, foreign_key="statements.id")
