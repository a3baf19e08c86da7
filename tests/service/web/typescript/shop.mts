import createClient from "openapi-fetch";
import type { paths, webhooks } from "./billing.js";

declare const process: { argv: string[] };
const [baseUrl, key] = process.argv.slice(2);
const billing = createClient<paths>({ baseUrl, headers: { Authorization: `Bearer ${key}` } });

const product = { amount: 4900, description: "Gave", product_category: 17, msisdn: "+4798079008" };
const once = (name: string) => ({ header: { "Idempotency-Key": name } });

const charge = await billing.POST("/v1/payments", { params: once("1"), body: { ...product, method: "direct" } });
const list = await billing.GET("/v1/payments", { params: { query: { from: "2027-01-11", to: "2027-01-11" } } });
const refused = await billing.POST("/v1/payments", {
  params: once("2"),
  body: { ...product, method: "direct", gateway: "strx" },
});
const subscription = await billing.POST("/v1/subscriptions", {
  params: once("3"),
  body: { ...product, interval: "monthly", consent: "existing", next_charge_on: "2027-02-01" },
});

const keyword = await billing.POST("/v1/keywords", {
  body: { word: "GI", reply: "Takk", amount: 4900, amounts: [5000], description: "Gave", product_category: 17 },
});
const closed = await billing.PATCH("/v1/keywords/{keyword_id}", {
  params: { path: { keyword_id: keyword.data?.id ?? "" } },
  body: { enabled: false },
});
const canceled = await billing.POST("/v1/payments/{payment_id}/cancel", {
  params: { path: { payment_id: charge.data?.id ?? "" } },
});
const failures = await billing.GET("/v1/failure-codes");

type Billed = webhooks["payment.billed"]["post"]["requestBody"]["content"]["application/json"];
export const amountOf = (event: Billed): number => event.data.amount;

// @ts-expect-error A status that does not exist is caught before it runs.
export const misspelt = () => billing.GET("/v1/payments", { params: { query: { status: "biled" } } });

console.log(
  JSON.stringify({
    charged: charge.data?.amount,
    listed: list.data?.data.map((payment) => payment.id === charge.data?.id),
    refused: [refused.error?.code, refused.error?.errors?.[0].field],
    subscription: subscription.data?.status,
    enabled: closed.data?.enabled,
    is_canceled: Boolean(canceled.data?.canceled_at),
    text: failures.data?.data.find((failure) => failure.code === "canceled")?.texts.fi,
  }),
);
