/** The program that a daemon starts for a node with `operators`. */
import { installAuthorSpans } from "../author-spans.ts";
import { loadOperators } from "./load.ts";
import { hostAndExit } from "./main.ts";

installAuthorSpans();
await hostAndExit(({ setup }) => loadOperators(setup));
