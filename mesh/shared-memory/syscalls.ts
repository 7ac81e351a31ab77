/** The system calls that Node lacks, on Linux. Nothing is loaded until the first large message. */
import { createRequire } from "node:module";
import { getSystemErrorName } from "node:util";

const READ_WRITE = 3;
const SHARING = { shared: 1, private: 2 };
const LOCKS = { shared: 1, exclusive: 2 };
const WITHOUT_WAITING = 4;
/** FALLOC_FL_PUNCH_HOLE and FALLOC_FL_KEEP_SIZE. */
const PUNCH_HOLE = 3;

function load() {
  const koffi: typeof import("koffi") = createRequire(import.meta.url)("koffi");
  const libc = koffi.load("libc.so.6");
  return {
    view: koffi.view,
    failure: (call: string) => new Error(`${call} failed with ${getSystemErrorName(-koffi.errno())}`),
    mmap: libc.func("intptr_t mmap(void *, size_t, int, int, int, int64_t)"),
    munmap: libc.func("int munmap(intptr_t, size_t)"),
    flock: libc.func("int flock(int, int)"),
    fallocate: libc.func("int fallocate(int, int, int64_t, int64_t)"),
  };
}

let loaded: ReturnType<typeof load> | undefined;

function system(): ReturnType<typeof load> {
  loaded ??= load();
  return loaded;
}

const unmappers = new WeakMap<ArrayBufferLike, () => void>();
const collected = new FinalizationRegistry<() => void>((unmap) => unmap());

/** The mapping lasts until its buffer has been collected. With it lasts any lock on the descriptor. */
export function map(descriptor: number, size: number, sharing: keyof typeof SHARING): ArrayBuffer {
  const { mmap, view, failure } = system();
  const address = BigInt(mmap(null, size, READ_WRITE, SHARING[sharing], descriptor, 0));
  if (address === -1n) throw failure("mmap");
  const buffer = view(address, size);
  const unmap = unmapperOf(address, size);
  unmappers.set(buffer, unmap);
  collected.register(buffer, unmap, unmap);
  return buffer;
}

/** A function of its own, so that the closure cannot hold the buffer. */
function unmapperOf(address: bigint, size: number): () => void {
  return () => system().munmap(address, size);
}

/** Only for memory that no author has seen: reading it afterwards would crash the process. */
export function unmapNow({ buffer }: Uint8Array): void {
  const unmap = unmappers.get(buffer);
  if (!unmap) return;
  unmappers.delete(buffer);
  collected.unregister(unmap);
  unmap();
}

export function tryLock(descriptor: number, lock: keyof typeof LOCKS): boolean {
  return system().flock(descriptor, LOCKS[lock] | WITHOUT_WAITING) === 0;
}

/** A write to a page for which there is no room would be a SIGBUS, so all are taken now. */
export function reserve(descriptor: number, size: number): void {
  if (system().fallocate(descriptor, 0, 0, size) !== 0) throw system().failure("fallocate");
}

/** Frees a file's pages, although somebody may still have it mapped. */
export function discard(descriptor: number, size: number): void {
  system().fallocate(descriptor, PUNCH_HOLE, 0, size);
}
