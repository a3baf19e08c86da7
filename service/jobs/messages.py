from collections.abc import Iterator
from functools import partial

from billing.messages.sending import close_silent_messages, send_due_messages
from billing.runtime import Runtime
from service.jobs import Job


def list_jobs(runtime: Runtime) -> Iterator[Job]:
    for name, gateway in runtime.gateways.items():
        yield Job("message calls", partial(send_due_messages, runtime, gateway), name)
        yield Job(
            "message deadlines", partial(close_silent_messages, runtime, gateway), name, every_seconds=60
        )
