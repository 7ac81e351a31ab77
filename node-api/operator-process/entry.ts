/** The program that a daemon starts for a node with `operators`. */

import { hostAndExit } from "../runtime/operator-host/main.ts";
import { installAuthorSpans } from "../runtime/tracing/author-spans.ts";
import { loadOperators } from "./load.ts";

installAuthorSpans();
await hostAndExit(({ setup }) => loadOperators(setup));
