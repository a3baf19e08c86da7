from apiflask import APIBlueprint

from billing.one_click.configs import ConfigRequest, ConfigView, save_config, view_config
from billing.one_click.tables import OneClickConfig
from service.web.context import merchant, runtime
from service.web.lists import Listing, ListQuery, OwnerQuery, find_named, listing
from service.web.routes import ANY_KEY, MERCHANT, route

blueprint = APIBlueprint("one_click_configs", __name__, url_prefix="/v1/one-click-configs")


class ConfigList(Listing[ConfigView]):
    pass


@route(blueprint, "PUT", "/<config_id>", MERCHANT, body=ConfigRequest, returns=ConfigView)
def put_one_click_config(config_id: str, body: ConfigRequest) -> ConfigView:
    """Create or replace a one-click page's terms, at the gateway and here."""
    return view_config(save_config(runtime(), merchant(), config_id, body))


@route(blueprint, "GET", "/<config_id>", ANY_KEY, query=OwnerQuery, returns=ConfigView)
def get_one_click_config(config_id: str, query: OwnerQuery) -> ConfigView:
    """Read a one-click config."""
    return view_config(find_named(OneClickConfig, config_id, query))


@route(blueprint, "GET", "", ANY_KEY, query=ListQuery, returns=ConfigList)
def list_one_click_configs(query: ListQuery) -> Listing[ConfigView]:
    """List one-click configs, newest first."""
    return listing(OneClickConfig, query, view_config)
