"""Each adapter, by the `kind` that names it in the configuration."""

from billing.gateways.link.adapter import Link
from billing.gateways.nrs.adapter import Nrs
from billing.gateways.nth.adapter import Nth
from billing.gateways.protocol import AnyGateway
from billing.gateways.steam.adapter import Steam
from billing.gateways.target365.adapter import Target365

ADAPTERS: dict[str, type[AnyGateway]] = {
    "target365": Target365,
    "link": Link,
    "steam": Steam,
    "nth": Nth,
    "nrs": Nrs,
}
