/** A stand-in for `nvidia-smi`, which answers the daemon's two questions in the real program's formats. */

/** Each GPU is its model and its MiB of memory. GPU 0 has the UUID `GPU-0a`, and a MIG device `MIG-0b`. */
export function nvidiaSmi(...gpus: [model: string, mebibytes: number | "[N/A]"][]): string {
  const listing = gpus.flatMap(([model], index) => [
    `GPU ${index}: ${model} (UUID: GPU-${index}a)`,
    ...(model.includes("A100") ? [`  MIG 1g.5gb      Device  0: (UUID: MIG-${index}b)`] : []),
  ]);
  const sizes = gpus.map(([, mebibytes], index) => `GPU-${index}a, ${mebibytes}`);
  const print = (lines: string[]) => `printf '%s\\n' ${lines.map((line) => `'${line}'`).join(" ")}`;
  return `#!/bin/sh
case "$*" in
  -L) ${print(listing)} ;;
  "--query-gpu=uuid,memory.total --format=csv,noheader,nounits") ${print(sizes)} ;;
  *) exit 2 ;;
esac
`;
}
