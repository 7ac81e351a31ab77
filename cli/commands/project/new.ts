/** `headrace new`: a small project that runs as it is. */
import { mkdir, readdir, writeFile } from "node:fs/promises";
import { basename, join, resolve } from "node:path";
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import { quote } from "../../../graph/problems.ts";
import { defineCommand, jsonOption, valued } from "../../arguments/options.ts";
import { inline, print, printJson } from "../../terminal/output.ts";

export const newProject = defineCommand({
  command: "new <name>",
  describe: "Create a project that runs as it is",
  builder: (yargs) =>
    yargs
      .positional("name", {
        type: "string",
        demandOption: true,
        describe: "Its folder, which must be new or empty",
      })
      .options({
        lang: {
          choices: ["typescript", "python", "c", "cpp", "rust", "wasm"],
          defaultDescription: "typescript",
          describe: "The language of its node",
        } as const,
        template: valued("template", "Start from an example: model is a semantic search", (text) => {
          if (text !== "model")
            throw new Error(`there is no template ${quote(text)}. The only one is "model".`);
          return text;
        }),
        ...jsonOption,
      })
      .example("$0 new words && cd words && $0 run", "Create one, and run it")
      .example("$0 new --template model finder", "Create one that runs a text encoder"),

  async handler({ name, lang, template, json }) {
    if (name.trim() === "") throw new HeadraceError("invalid", "The project needs a name.");
    if (Array.isArray(lang)) throw new HeadraceError("invalid", "--lang: give it only once.");
    if (template && lang)
      throw new HeadraceError("invalid", "--template has its own languages. Leave out --lang or --template.");
    const folder = resolve(name);
    const files = template
      ? (await import("../../scaffold/model.ts")).scaffoldModel(basename(folder))
      : lang === undefined || lang === "typescript"
        ? (await import("../../scaffold/project.ts")).scaffold(basename(folder))
        : (await import("../../scaffold/language.ts")).scaffoldIn(lang, basename(folder));
    try {
      await mkdir(folder, { recursive: true });
      if ((await readdir(folder)).length > 0) throw new Error("it is not empty. Choose another name.");
      for (const [file, text] of Object.entries(files))
        await writeFile(join(folder, file), text, { flag: "wx" });
    } catch (error) {
      throw new HeadraceError("failed", `Cannot create a project in ${quote(name)}: ${messageOf(error)}`);
    }
    if (json) printJson({ folder, files: Object.keys(files) });
    else print(`Created ${inline(folder)}. In that folder, "headrace run" runs it.`);
  },
});
