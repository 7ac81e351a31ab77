/** The triggers that come with Headrace. */
export { amqp, nats } from "./triggers/brokers.ts";
export { cron, interval } from "./triggers/clocks.ts";
export { webhook } from "./triggers/webhook.ts";
