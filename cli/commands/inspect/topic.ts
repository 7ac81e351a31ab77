/** `headrace topic`: lists, watches, measures and sends on the outputs of a running dataflow. */
import { setTimeout as sleep } from "node:timers/promises";
import { formatBytes } from "../../../graph/text/quantities.ts";
import { hasEnded } from "../../../mesh/protocol/api.ts";
import type { Topic } from "../../../mesh/protocol/inspect/topics.ts";
import {
  accessOptions,
  connect,
  dataflowArgument,
  defineCommand,
  duration,
  jsonOption,
  valued,
} from "../../arguments/options.ts";
import { printTable } from "../../terminal/columns.ts";
import { catchInterrupts } from "../../terminal/interrupts.ts";
import { retryDuringOutage } from "../../terminal/outage.ts";
import {
  flush,
  inline,
  note,
  outputClosed,
  print,
  printJson,
  printPicture,
  showsPictures,
} from "../../terminal/output.ts";
import { liveTopics } from "../../topics/choose.ts";
import { rateBetween } from "../../topics/rates.ts";
import { openTap } from "../../topics/tap.ts";

const outputArgument = { type: "string", demandOption: true, describe: "NODE/OUTPUT" } as const;
const jsonLines = { json: { type: "boolean", describe: "Print one JSON object for each line" } } as const;

function countOption(describe: string) {
  return valued("count", describe, (text) => {
    if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
    throw new Error("it is a whole number, 1 or more.");
  });
}

const list = defineCommand({
  command: "list <dataflow>",
  describe: "List a dataflow's outputs",
  builder: (yargs) =>
    yargs.positional("dataflow", dataflowArgument).options({ ...jsonOption, ...accessOptions }),

  async handler(flags) {
    const topics = (await connect(flags).topics(flags.dataflow)).map(({ totals, ...topic }) => ({
      ...topic,
      messages: totals.reduce((sum, { messages }) => sum + messages, 0),
      bytes: totals.reduce((sum, { bytes }) => sum + bytes, 0),
    }));
    if (flags.json) return printJson(topics);
    printTable(
      ["OUTPUT", "MESSAGES", "BYTES", "READ BY"],
      topics.map(({ name, messages, bytes, readers }) => [
        name,
        messages,
        formatBytes(bytes),
        readers.join(", ") || "-",
      ]),
    );
  },
});

const echo = defineCommand({
  command: "echo <dataflow> <output>",
  describe: "Show an output's messages as they are sent",
  builder: (yargs) =>
    yargs
      .positional("dataflow", dataflowArgument)
      .positional("output", outputArgument)
      .options({ count: countOption("End after this many messages"), ...jsonLines, ...accessOptions })
      .example("$0 topic echo nightly score/scores --count 5", "Show the next five messages"),

  async handler({ dataflow, output, count = Infinity, json, ...access }) {
    const client = connect(access);
    const { status, topics } = await liveTopics(client, dataflow, [output]);
    const { asJson, asLine, pictureIn } = await import("../../topics/show.ts");
    const interrupted = catchInterrupts().first;
    const tap = openTap(client, status.id, topics[0] as Topic);
    let shown = 0;
    let announced = false;
    try {
      while (shown < count && !tap.ended && !interrupted.aborted && !outputClosed.aborted) {
        const messages = await tap.read();
        if (tap.attached && !announced) note(`Watching "${inline(output)}".`);
        announced = tap.attached;
        for (const message of messages.slice(0, count - shown)) {
          if (message.skipped > 0 && !json) print(`... ${message.skipped} skipped`);
          print(json ? asJson(message) : asLine(message));
          const picture = !json && showsPictures() && pictureIn(message);
          if (picture) printPicture(picture);
          shown++;
        }
        // A slow reader of our output must slow the tap, not fill our memory.
        await flush();
      }
    } finally {
      await tap.close();
    }
    if (tap.skipped > 0)
      note(`Warning: ${tap.skipped} messages were skipped: they came faster than they were read.`);
    if (tap.missedEnd)
      note("Warning: the tap did not see the output's end, so its last messages may be missing.");
    if (tap.ended) note(`"${inline(output)}" has closed.`);
  },
});

const hz = defineCommand({
  command: "hz <dataflow> [output]",
  describe: "Show how fast an output sends, or all of them",
  builder: (yargs) =>
    yargs
      .positional("dataflow", dataflowArgument)
      .positional("output", { type: "string", describe: "NODE/OUTPUT" })
      .options({
        window: {
          ...duration("window", "The time that a rate is averaged over", 1),
          defaultDescription: "5s",
        },
        count: countOption("End after this many readings, which come once a second"),
        ...jsonLines,
        ...accessOptions,
      }),

  async handler({ dataflow, output, window = 5000, count = Infinity, json, ...access }) {
    const client = connect(access);
    const { status, topics } = await liveTopics(client, dataflow, output === undefined ? [] : [output]);
    const width = Math.max(...topics.map(({ name }) => name.length));
    const history = topics.map((topic) => [topic]);
    for (let reading = 0; reading < count && !outputClosed.aborted; reading++) {
      await sleep(1000);
      const latest = await retryDuringOutage(() => client.topics(status.id));
      for (const looks of history) {
        const earliest = looks[0] as Topic;
        // An `apply` may have removed it.
        const topic = latest.find(({ name }) => name === earliest.name) ?? { ...earliest, totals: [] };
        const rate = looks.map((look) => rateBetween(look, topic)).find(Boolean);
        if (looks.push(topic) > Math.max(1, window / 1000)) looks.shift();
        const text = rate
          ? `${rate.hz.toFixed(1)} Hz  ${formatBytes(rate.bytesPerSecond)}/s`
          : "no report: its node is busy, or not running";
        if (json) print(JSON.stringify({ output: topic.name, hz: null, bytesPerSecond: null, ...rate }));
        else print(`${inline(topic.name).padEnd(width)}  ${text}`);
      }
      if (hasEnded((await retryDuringOutage(() => client.status(status.id))).state))
        return note("The dataflow has ended.");
    }
  },
});

const pub = defineCommand({
  command: "pub <dataflow> <output> [value]",
  describe: "Send a message on an output, as if its node had",
  builder: (yargs) =>
    yargs
      .positional("dataflow", dataflowArgument)
      .positional("output", outputArgument)
      .positional("value", { type: "string", describe: "The value, in JSON" })
      .options({
        file: valued("file", "Send this Arrow IPC file or stream in place of a value", String),
        metadata: valued("metadata", "The message's metadata, as a JSON object", String),
        count: countOption("Send it this many times"),
        ...accessOptions,
      })
      .example(`$0 topic pub nightly read/rows '[{"origin":"SFO"}]'`, "Send one record"),

  async handler({ count = 1, ...flags }) {
    const { compose } = await import("../../topics/compose.ts");
    const message = await compose(flags);
    const client = connect(flags);
    const { status, topics } = await liveTopics(client, flags.dataflow, [flags.output]);
    const { name, node, output } = topics[0] as Topic;
    let sent = 0;
    try {
      for (; sent < count; sent++) await client.publish(status.id, { node, output, ...message });
    } finally {
      if (sent > 0) print(`Sent ${sent} message${sent === 1 ? "" : "s"} on "${inline(name)}".`);
    }
  },
});

export const topic = defineCommand({
  command: "topic",
  describe: "List, watch, measure or send on a running dataflow's outputs",
  builder: (yargs) =>
    yargs
      .command(list)
      .command(echo)
      .command(hz)
      .command(pub)
      .example("$0 topic echo nightly score/scores", "Watch an output")
      .demandCommand(1, "Say what to do: list, echo, hz or pub."),
  handler() {},
});
