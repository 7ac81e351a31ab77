/** A program that runs a dataflow: a function transforms each record, and a sink stores it in the program's map. */
import { dataflow, run, sink } from "headrace";

type User = { name: string; age: number };
const database = new Map<string, number>();
const insert = sink({ process: ({ name, age }: User) => database.set(name, age) });

const flow = dataflow();
const users = flow.node("users", () => [
  { name: "noor", age: 41 },
  { name: "bram", age: 35 },
]);
const loud = flow.node("upper", (user) => ({ ...user, name: user.name.toUpperCase() }), { input: users });
flow.node("insert", insert, { input: loud });

await run(flow);
console.log(database);
