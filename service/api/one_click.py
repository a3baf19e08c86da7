from apiflask import APIBlueprint

from billing.errors import InvalidInput, NotFound
from billing.one_click.configs import ConfigRequest, ConfigView, save_config, view_config
from billing.one_click.tables import OneClickConfig
from service.web.context import merchant, runtime, visible
from service.web.lists import Listing, ListQuery, Query, listing
from service.web.routes import ANY_KEY, MERCHANT, route

blueprint = APIBlueprint("one_click_configs", __name__, url_prefix="/v1/one-click-configs")


class ConfigList(Listing[ConfigView]):
    pass


class OwnerQuery(Query):
    merchant: str | None = None


@route(blueprint, "PUT", "/<config_id>", MERCHANT, body=ConfigRequest, returns=ConfigView)
def put_one_click_config(config_id: str, body: ConfigRequest) -> ConfigView:
    """Create or replace a one-click page's terms, at the gateway and here."""
    return view_config(save_config(runtime(), merchant(), config_id, body))


@route(blueprint, "GET", "/<config_id>", ANY_KEY, query=OwnerQuery, returns=ConfigView)
def get_one_click_config(config_id: str, query: OwnerQuery) -> ConfigView:
    """Read a one-click config."""
    with runtime().db.read() as tx:
        named = tx.all(OneClickConfig, OneClickConfig.c.id == config_id, *visible(OneClickConfig))
    configs = [config for config in named if query.merchant in (None, config.merchant)]
    if not configs:
        raise NotFound("there is no such object")
    if len(configs) > 1:
        raise InvalidInput("merchant", "is required, since several merchants have a config of this name")
    return view_config(configs[0])


@route(blueprint, "GET", "", ANY_KEY, query=ListQuery, returns=ConfigList)
def list_one_click_configs(query: ListQuery) -> Listing[ConfigView]:
    """List one-click configs, newest first."""
    return listing(OneClickConfig, query, view_config)
