"""From the configuration to a runtime whose database is ready."""

from billing.config_file import load_settings
from billing.runtime import Runtime
from billing.store.schema import require_current_schema


def open_runtime() -> Runtime:
    runtime = Runtime(load_settings())
    require_current_schema(runtime.db)
    return runtime
