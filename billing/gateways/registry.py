"""Each adapter, by the `kind` that names it in the configuration."""

from billing.gateways.link.adapter import Link
from billing.gateways.protocol import AnyGateway
from billing.gateways.target365.adapter import Target365

ADAPTERS: dict[str, type[AnyGateway]] = {
    "target365": Target365,
    "link": Link,
}
