/** Task graphs in a plain program: a result, a retry, and a recovery. */
import { execGraph, TaskError } from "headrace";
import { tasks } from "./increments.ts";

console.log(await execGraph("e", tasks));

let calls = 0;
function unreliable(): string {
  if (++calls < 3) throw new Error("not yet");
  return `it worked at try ${calls}`;
}
console.log(await execGraph("fetch", [{ name: "fetch", fun: unreliable, tries: 3 }]));

console.log(
  await execGraph("price", [
    { name: "quote", fun: () => Promise.reject(new Error("the market is closed")), tries: 2 },
    {
      name: "price",
      deps: ["quote"],
      fun: ({ quote }) => (quote instanceof TaskError ? `no price: ${quote.message}` : quote),
    },
  ]),
);
