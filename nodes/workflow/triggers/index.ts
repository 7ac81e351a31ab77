/** The triggers that come with Headrace. */
export { amqp, nats } from "./brokers.ts";
export { cron, interval } from "./clocks.ts";
export { webhook } from "./webhook.ts";
