/** How many messages may wait on an input that has no `queue_size`. Nodes import this, so it imports nothing. */

export const defaultQueueSizes = { backpressure: 1024, drop_oldest: 10, pull: 1024 };
/** For replicas that share their work. It is short, so that a message does not wait behind a slow replica. */
export const sharedQueueSize = 16;
