/** The system calls that Node lacks, on Linux. Nothing is loaded until the first large message. */
import { openSync, readSync } from "node:fs";
import { createRequire } from "node:module";
import { getSystemErrorName } from "node:util";

const NO_ACCESS = 0;
const READ_WRITE = 3;
const SHARING = { shared: 1, private: 2 };
const FIXED = 0x10;
const ANONYMOUS = 0x20;
const LOCKS = { shared: 1, exclusive: 2 };
const WITHOUT_WAITING = 4;
const UNLOCK = 8;
/** FALLOC_FL_PUNCH_HOLE and FALLOC_FL_KEEP_SIZE. */
const PUNCH_HOLE = 3;
/** Of the top three bits of an entry in /proc/self/pagemap. The third is for a page in swap. */
const PAGE = { present: 4, ofFile: 1 };

function load() {
  const koffi: typeof import("koffi") = createRequire(import.meta.url)("koffi");
  const libc = koffi.load("libc.so.6");
  return {
    view: koffi.view,
    address: koffi.address,
    lacksMemory: () => koffi.errno() === koffi.os.errno.ENOMEM,
    pageBytes: libc.func("int getpagesize()")() as number,
    pagemap: openPagemap(),
    failure: (call: string) => new Error(`${call} failed with ${getSystemErrorName(-koffi.errno())}`),
    mmap: libc.func("intptr_t mmap(intptr_t, size_t, int, int, int, int64_t)"),
    munmap: libc.func("int munmap(intptr_t, size_t)"),
    mincore: libc.func("int mincore(intptr_t, size_t, void *)"),
    flock: libc.func("int flock(int, int)"),
    fallocate: libc.func("int fallocate(int, int, int64_t, int64_t)"),
  };
}

/** Some sandboxes have none. */
function openPagemap(): number | undefined {
  try {
    return openSync("/proc/self/pagemap", "r");
  } catch {
    return undefined;
  }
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
  const address = BigInt(mmap(0, size, READ_WRITE, SHARING[sharing], descriptor, 0));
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

/** Only for memory that nobody holds: reading it afterwards would crash the process. */
export function unmapNow(buffer: ArrayBufferLike): void {
  const unmap = unmappers.get(buffer);
  if (!unmap) return;
  unmappers.delete(buffer);
  collected.unregister(unmap);
  unmap();
}

/** Where a buffer's bytes are. */
export function addressOf(buffer: ArrayBuffer): bigint {
  return system().address(buffer);
}

/** Another buffer over the start of a mapping. It does not keep the mapping alive. */
export function alias(mapping: ArrayBuffer, size: number): ArrayBuffer {
  return system().view(addressOf(mapping), size);
}

/** False only if nothing is mapped at this address. */
export function isMapped(address: bigint): boolean {
  const { mincore, lacksMemory } = system();
  return mincore(address, 1, new Uint8Array(1)) === 0 || !lacksMemory();
}

let entries = new Uint32Array(0);

/** Whether a private mapping may have pages of its own, which would hide what is in the file. */
export function isWritten(mapping: ArrayBuffer): boolean {
  const { pagemap, pageBytes } = system();
  if (pagemap === undefined) return true;
  const pages = Math.ceil(mapping.byteLength / pageBytes);
  if (entries.length < 2 * pages) entries = new Uint32Array(2 * pages);
  const first = Number(addressOf(mapping) / BigInt(pageBytes));
  if (readSync(pagemap, entries, 0, 8 * pages, 8 * first) < 8 * pages) return true;
  for (let page = 0; page < pages; page++) {
    const state = (entries[2 * page + 1] as number) >>> 29;
    if (state !== 0 && state !== (PAGE.present | PAGE.ofFile)) return true;
  }
  return false;
}

const Resizable = ArrayBuffer as new (size: number, options: { maxByteLength: number }) => ArrayBuffer;

/**
 * A buffer that keeps the descriptor's lock until it is collected, even by a collection of the young generation, for
 * which no finalizer runs. V8 gives a resizable buffer a page of its own and unmaps it with the buffer, so that page
 * is replaced with a mapping of the file. The buffer must never be read.
 */
export function lockPage(descriptor: number): ArrayBuffer {
  const page = new Resizable(1, { maxByteLength: 1 });
  replacePage(page, SHARING.private, descriptor);
  return page;
}

/** Gives up the lock of a `lockPage` at once. */
export function unlockPage(page: ArrayBuffer): void {
  replacePage(page, SHARING.private | ANONYMOUS, -1);
}

function replacePage(page: ArrayBuffer, flags: number, descriptor: number): void {
  const { mmap, failure } = system();
  if (mmap(addressOf(page), 1, NO_ACCESS, flags | FIXED, descriptor, 0) === -1) throw failure("mmap");
}

export function unlock(descriptor: number): void {
  system().flock(descriptor, UNLOCK);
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
