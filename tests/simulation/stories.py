"""Short stories, one for each way in which money moves. Each returns the number that it is about."""

from datetime import time
from functools import partial

import pytest

from sandbox.steam.simulator import ACTIVATION
from sandbox.subscribers import Fate
from tests.simulation.catalogue import CLUB, LOTTERY
from tests.simulation.market import ORDER_WORD, SINGLE_PAGE
from tests.simulation.run import AuditError, Run
from tests.support.site import DAY

# Long enough for a lease to run out, and then for a gateway to be asked and sent to again.
RECOVERY = (2, 125, 65, 10)


def on_day(run, day):
    run.go_to(day, time(10))
    run.scene.pass_time(0, 2, 10)


def charge(gateway, method, run, msisdn):
    run.market.charge(gateway, msisdn, method)


def charge_with_code(run, msisdn):
    run.market.confirm(run.market.charge("strex", msisdn, "otp")["id"])


def order_by_keyword(gateway, run, msisdn):
    run.market.text(gateway, msisdn, ORDER_WORD)


def reverse(run, msisdn):
    payment = run.market.charge("strex", msisdn, "direct")
    run.scene.pass_time(*RECOVERY)
    run.market.reverse(payment)


def refund_by_hand(run, msisdn):
    run.scene.world.subscribers.fates[msisdn] = Fate.BILLED_NOT_DELIVERED
    run.market.charge("link", msisdn, "premium_sms")
    for _ in range(2):
        run.scene.pass_time(2)
        run.finance.work_off_reversals()


def pay_a_canceled_page(run, msisdn):
    page = run.market.open_page(SINGLE_PAGE)
    run.checkouts.cancel(page["id"])
    run.market.pay_on_page(page, msisdn)
    run.scene.pass_time(*RECOVERY)


def renew_and_stop(gateway, run, msisdn):
    run.members.subscribe(gateway, msisdn, CLUB)
    _stop_later(gateway, run, msisdn)


def join_and_stop(run, msisdn):
    run.members.text_keyword("steam", msisdn, CLUB)
    _stop_later("steam", run, msisdn)


def click_and_stop(run, msisdn):
    run.members.pay_on_page(run.market.open_page(LOTTERY.page), msisdn, LOTTERY)
    _stop_later("strex", run, msisdn)


def _stop_later(gateway, run, msisdn):
    run.scene.pass_time(*RECOVERY, ACTIVATION.total_seconds())
    run.members.stop(gateway, msisdn)


def match_statement(run, msisdn):
    run.scene.world.subscribers.fates[msisdn] = Fate.BILLED_WITHOUT_WORD
    run.market.charge("link", msisdn, "direct")
    run.scene.pass_time(2, DAY)
    run.finance.import_statements()


STORIES = {
    "strex direct": ("strex", partial(charge, "strex", "direct")),
    "strex premium sms": ("strex", partial(charge, "strex", "premium_sms")),
    "link direct": ("link", partial(charge, "link", "direct")),
    "steam premium sms": ("steam", partial(charge, "steam", "premium_sms")),
    "one-time password": ("strex", charge_with_code),
    "link keyword": ("link", partial(order_by_keyword, "link")),
    "steam keyword": ("steam", partial(order_by_keyword, "steam")),
    "reversal": ("strex", reverse),
    "refund by hand": ("link", refund_by_hand),
    "canceled page": ("strex", pay_a_canceled_page),
    "strex renewal": ("strex", partial(renew_and_stop, "strex")),
    "link renewal": ("link", partial(renew_and_stop, "link")),
    "steam sign-up": ("steam", join_and_stop),
    "one-click sign-up": ("strex", click_and_stop),
    "statement": ("link", match_statement),
}


def tell(story, scene):
    run = Run(scene)
    story(run)
    run.settle_and_audit()
    return run


def promises_broken_by(story, scene):
    with pytest.raises(AuditError) as caught:
        tell(story, scene)
    return caught.value.broken_promises
