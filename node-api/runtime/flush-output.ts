/**
 * Waits until standard output and error are written. Call it before `process.exit`, which does not wait for a pipe.
 */
export async function flushOutput(): Promise<void> {
  for (const stream of [process.stdout, process.stderr])
    await new Promise((resolve) => stream.write("", resolve));
}
