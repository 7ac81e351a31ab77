import fc from "fast-check";
import { expect, test } from "vitest";
import { Parser } from "./parser.ts";

const message = fc.record({
  subscription: fc.nat(99_999),
  reply: fc.constantFrom("", "inbox.1 "),
  headers: fc.constantFrom("", "NATS/1.0\r\nA: 1\r\n\r\n"),
  payload: fc.oneof(
    { arbitrary: fc.constantFrom("", "MSG a 1 2\r\n", " 7"), weight: 20 },
    fc.constant("\r\n".repeat(400_000)),
  ),
});

test("messages and lines come out the same however the bytes are cut", () => {
  const property = fc.property(
    fc.array(message),
    fc.array(fc.integer({ min: 1, max: 200_000 }), { minLength: 1 }),
    (messages, cuts) => {
      const text = messages.map(({ subscription, reply, headers, payload }) => {
        const sizes = headers ? `${headers.length} ${headers.length + payload.length}` : payload.length;
        return `PING\r\n${headers ? "HMSG" : "MSG"} s ${subscription} ${reply}${sizes}\r\n${headers}${payload}\r\n`;
      });
      const bytes = Buffer.from(text.join(""));
      const seen = [];
      const parser = new Parser({
        message: (subscription, headers, payload) => seen.push([subscription, headers, payload.toString()]),
        line: (line) => seen.push(line),
      });
      for (let at = 0, turn = 0; at < bytes.length; turn++) {
        const count = bytes.copy(parser.space(), 0, at, at + cuts[turn % cuts.length] * (1 + (turn >> 8)));
        parser.advance(count);
        at += count;
      }
      expect(seen).toEqual(
        messages.flatMap(({ subscription, headers, payload }) => ["PING", [subscription, headers, payload]]),
      );
    },
  );
  fc.assert(property, { seed: 4 });
});
