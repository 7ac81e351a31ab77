/** The keys of a node's own Python environment. */
import { z } from "zod";
import { pythonVersionPattern, requirementPattern } from "../graph.ts";
import { filledText, mapping, text } from "./values.ts";

const requirement = text.refine(
  (line) => requirementPattern.test(line),
  'it must be one package, as in "numpy>=2". Options for pip belong in a requirements file.',
);

export const pythonKeys = mapping(
  {},
  {
    requirements: z
      .union([filledText, z.array(requirement).max(1000)])
      .describe(
        "A requirements file, or a list of packages. Default: those in its script's inline metadata.",
      ),
    version: text
      .refine(
        (version) => pythonVersionPattern.test(version),
        'write a version such as 3.12, or a range such as ">=3.10,<3.13".',
      )
      .describe(
        "The Python, as `3.12` or `>=3.10,<3.13`. Default: the script's `requires-python`, or the daemon's own.",
      ),
  },
);
