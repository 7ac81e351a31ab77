/** The conformance roles, for the API that the bindings are measured against. */
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { Node } from "headrace";

const [role, count] = process.argv.slice(2);
const node = await Node.init();
const text = (bytes) => Buffer.from(bytes).toString();
const refused = (error) => console.log(`refused ${error.message}`);

const roles = {
  async relay() {
    for await (const event of node) {
      if (event.type === "input") await node.send("out", event.value, event.metadata);
      else if (event.type === "query")
        await (event.table.numRows > 0 ? event.reply(event.value) : event.fail("nothing asked"));
      else if (event.type === "error" && !event.id) {
        console.log("lost");
        process.exit(1);
      } else console.log([event.type, event.id].join(" ").trim());
    }
    console.log("end");
  },

  async recode() {
    for await (const event of node)
      if (event.type === "input") await node.send("out", event.table.getChildAt(0));
  },

  async count() {
    for (let n = 0; count === "0" ? !node.signal.aborted : n < Number(count); n++) {
      await node.send("out", new Uint8Array(1000).fill(n), { n });
      if (count !== "0") console.log(`sent ${n}`);
    }
    if (count === "0") console.log("stopping");
  },

  async tally() {
    for await (const event of node) {
      if (event.type !== "input") continue;
      const count = (node.state.get("count") ?? 0) + 1;
      node.state.set("count", count);
      await node.send("out", new Uint8Array(0), { count });
      if (count !== 3 || existsSync(process.env.CRASHED)) continue;
      writeFileSync(process.env.CRASHED, "");
      process.exit(3);
    }
  },

  async keep() {
    const kept = [];
    let n = 0;
    for await (const { type, value } of node) {
      if (type !== "input") break;
      if (n++ % 10 === 0) kept.push(value);
      await node.sendInPlace("out", Uint8Array, 2 << 20, (bytes) => bytes.fill(value[0] + 1));
    }
    if (kept.every((bytes, index) => Buffer.alloc(2 << 20, index * 10).equals(bytes)))
      console.log("kept intact");
    if (/r[w-]-p .*headrace-/.test(readFileSync("/proc/self/maps", "utf8"))) console.log("mapped");
  },

  async ask() {
    const { store } = node;
    console.log(`${node.id} ${node.machine} ${node.replica} ${node.replicas} ${JSON.stringify(node.params)}`);
    console.log((await node.next({ timeout: 50 })).type);
    await node.send("nowhere", null).catch(refused);
    console.log(`reply ${text(await node.query("echo", Buffer.from("ping")))}`);
    await node.query("echo", new Uint8Array(0)).catch(refused);
    if ((await store.get("k")) === undefined) console.log("absent");
    await store.set("k", Buffer.from("v"));
    if (!(await store.compareAndSet("k", 0, Buffer.from("w")))) console.log("conflict");
    console.log(`stored ${text(await store.get("k"))}`);
    console.log(`keys ${await store.keys()}`);
    node.merge("watcher", store.watch("k"));
    for (const last of [false, true]) {
      const { id, value } = await node.next();
      console.log(`changed ${id} ${value.key} ${text(value.value ?? "")}`.trim());
      if (!last) await store.delete("k");
    }
    node.log.warn("careful");
    await node.close();
  },
};
await roles[role]();
