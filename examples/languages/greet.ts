import { Node } from "headrace";

const node = await Node.init();
for (const word of ["Hello", "Goodbye"]) await node.send("out", `${word} from TypeScript`);
