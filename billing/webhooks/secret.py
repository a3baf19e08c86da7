from pydantic import SecretStr

WebhookSecret = SecretStr
