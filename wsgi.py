"""`wsgi:app`, for any WSGI server. It runs no scheduler: start `strex-billing worker` beside it."""

from service.app import app_from_configuration

app = app_from_configuration()
