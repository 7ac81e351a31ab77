/** `headrace completion`: a script that completes commands and options. It holds them all, so Tab starts no process. */
import yargs, { type CommandModule } from "yargs";
import { defineCommand } from "../../arguments/options.ts";
import { print } from "../../terminal/output.ts";

/** What may follow a command, such as `headrace trace list`. */
interface Entry {
  command: string;
  words: string[];
}

/** `commands` is called late, since this command is one of them. */
export function completionOf(commands: () => unknown[]) {
  return defineCommand({
    command: "completion <shell>",
    describe: "Print a script that completes commands and options",
    builder: (parser) =>
      parser
        .positional("shell", {
          choices: ["bash", "zsh"] as const,
          demandOption: true,
          describe: "Your shell",
        })
        .example('eval "$($0 completion bash)"', "Put this in ~/.bashrc"),

    async handler({ shell }) {
      if (shell === "zsh") print("autoload -U +X bashcompinit && bashcompinit");
      print(scriptFor(await entriesUnder([], commands() as CommandModule[])));
    },
  });
}

/** The entries are read from the help text, since yargs has no other public description of a command. */
async function entriesUnder(path: string[], commands: CommandModule[]): Promise<Entry[]> {
  const help = await yargs(path).scriptName("headrace").locale("en").wrap(null).command(commands).getHelp();
  const command = ["headrace", ...path].join(" ");
  const listed = (title: string, pattern: RegExp): string[] => {
    const section = help.split("\n\n").find((part) => part.startsWith(`${title}:`)) ?? "";
    return [...section.matchAll(pattern)].map((match) => match[1] as string);
  };
  const subcommands = listed("Commands", new RegExp(`^ +${command} ([a-z-]+)`, "gm"));
  const choices = listed("Positionals", /(?<=\[choices: [^\]]*)"([\w-]+)"/g);
  const options = listed("Options", /^ +(?:-\w, )?(--[\w-]+)/gm);
  const entries = [{ command, words: [...subcommands, ...choices, ...options] }];
  for (const name of subcommands) entries.push(...(await entriesUnder([...path, name], commands)));
  return entries;
}

/** Where nothing matches, the shell offers files. */
function scriptFor(entries: Entry[]): string {
  // The longer command comes first, since a pattern also matches all that is under it.
  const cases = entries.toReversed().map(({ command, words }) => {
    const first = words.filter((word) => !word.startsWith("-")).join(" ");
    const options = words.filter((word) => word.startsWith("-")).join(" ");
    return `    "${command} "*) command="${command} " first="${first}" options="${options}" ;;`;
  });
  return `_headrace() {
  local line="headrace " current="\${COMP_WORDS[COMP_CWORD]}" index command first options offered=""
  for ((index = 1; index < COMP_CWORD; index++)); do line+="\${COMP_WORDS[index]} "; done
  case "$line" in
${cases.join("\n")}
  esac
  if [[ "$current" == -* ]]; then offered="$options"; elif [[ "$line" == "$command" ]]; then offered="$first"; fi
  COMPREPLY=($(compgen -W "$offered" -- "$current"))
}
complete -o default -F _headrace headrace`;
}
