import { execFileSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { Header, Pax } from "tar";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { needsProgram } from "../../tests/harness/needs.ts";
import { LIMITS } from "./format.ts";
import { packBundle, unpackBundle } from "./index.ts";
import { archiveEnd, archiveStart, headerOf } from "./tar.ts";

let scratch: string;
const at = (...parts: string[]) => join(scratch, ...parts);
beforeEach(() => {
  scratch = fs.mkdtempSync(join(tmpdir(), "headrace-bundle-"));
});
afterEach(() => fs.rmSync(scratch, { recursive: true }));

function folderWith(files: Record<string, string | Buffer>): string {
  const folder = fs.mkdtempSync(at("source-"));
  for (const [path, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(folder, path)), { recursive: true });
    fs.writeFileSync(join(folder, path), content);
  }
  return folder;
}

async function ship(folder: string): Promise<string> {
  const { digest } = await packBundle(folder, `${folder}.tgz`);
  await unpackBundle(`${folder}.tgz`, digest, `${folder}.copy`);
  return `${folder}.copy`;
}

function filesIn(folder: string): string[] {
  const paths = fs.readdirSync(folder, { recursive: true, encoding: "utf8" });
  return paths.filter((path) => !path.endsWith("ignore") && fs.lstatSync(join(folder, path)).isFile()).sort();
}

const empty = (...paths: string[]) => Object.fromEntries(paths.map((path) => [path, ""]));
const sha256 = (bytes: Buffer) => createHash("sha256").update(bytes).digest("hex");

describe("packing", () => {
  const big = randomBytes(700_001);

  function folderOfEveryKind(): string {
    const folder = folderWith({ "bin/run": "#!/bin/sh", "data/big": big });
    fs.chmodSync(join(folder, "bin/run"), 0o700);
    fs.symlinkSync("../data/big", join(folder, "bin/link"));
    fs.linkSync(join(folder, "data/big"), join(folder, "hard"));
    fs.mkdirSync(join(folder, "out"));
    return folder;
  }

  test("content, executable bits, links and empty folders arrive", async () => {
    const copy = await ship(folderOfEveryKind());
    expect(fs.readFileSync(join(copy, "hard")).equals(big)).toBe(true);
    expect(fs.readlinkSync(join(copy, "bin/link"))).toBe("../data/big");
    expect(["bin/run", "data/big"].map((path) => fs.statSync(join(copy, path)).mode & 0o100)).toEqual([
      0o100, 0,
    ]);
    expect(fs.readdirSync(join(copy, "out"))).toEqual([]);
  });

  test("the system's tar reads a bundle", async (context) => {
    needsProgram(context, "tar", "gzip");
    const folder = folderOfEveryKind();
    await packBundle(folder, `${folder}.tgz`);
    expect(execFileSync("tar", ["-xzOf", `${folder}.tgz`, "bin/run"], { encoding: "utf8" })).toBe(
      "#!/bin/sh",
    );
  });

  test("long and odd names arrive", async () => {
    const part = fc.oneof(
      fc.constantFrom(
        "...",
        "__proto__",
        " a ",
        "-x",
        "a\\b",
        "@a",
        "a=b",
        "#",
        "[x]",
        "c:",
        "日本".repeat(30),
      ),
      fc.integer({ min: 45, max: 160 }).map((length) => "x".repeat(length)),
    );
    const check = async (parts: string[]) => {
      const path = parts.join("/");
      const folder = folderWith({ [path]: "content", ".gitignore": "nothing" });
      fs.symlinkSync(path, join(folder, "link"));
      expect(fs.readFileSync(join(await ship(folder), "link"), "utf8")).toBe("content");
    };
    await fc.assert(fc.asyncProperty(fc.array(part, { minLength: 1, maxLength: 4 }), check), {
      seed: 3,
      numRuns: 80,
    });
  });

  test("the digest follows content and the executable bit, and nothing else", async () => {
    const [one, two] = [folderWith({ a: "1", "b/c": "2" }), folderWith({ "b/c": "2", a: "1" })];
    fs.utimesSync(join(two, "a"), 5, 5);
    fs.chmodSync(join(two, "a"), 0o600);
    const packed = await packBundle(one, at("one"));
    const bytes = fs.readFileSync(at("one"));
    expect(packed).toEqual({ digest: sha256(bytes), bytes: bytes.length, files: 2 });
    fs.writeFileSync(join(two, "own.tgz"), "an earlier bundle");
    expect(await packBundle(two, join(two, "own.tgz"))).toEqual(packed);
    fs.chmodSync(join(one, "a"), 0o755);
    expect((await packBundle(one, at("one"))).digest).not.toBe(packed.digest);
  });

  test(".gitignore files mean what they mean to git", async (context) => {
    needsProgram(context, "git");
    const pattern = fc.constantFrom(
      "*.log",
      "a",
      "a/",
      "/a",
      "b/",
      "a/b",
      "*",
      "*/",
      "**/x.log",
      "a/**",
      "b/*",
      "y",
      "Y",
    );
    const rules = fc
      .array(fc.tuple(fc.constantFrom("", "!"), pattern), { maxLength: 3 })
      .map((lines) => lines.map((line) => line.join("")).join("\n"));
    const check = async (top: string, nested: string) => {
      const files = empty("x.log", "y", "a/x.log", "a/y", "a/b/x.log", "a/b/y", "a/b/a/y", "b/y", "b/a/y");
      const folder = folderWith({ ...files, ".gitignore": top, "a/.gitignore": nested });
      const git = (...args: string[]) =>
        execFileSync("git", ["-c", "core.ignorecase=false", ...args], { cwd: folder, encoding: "utf8" });
      git("init", "-q", "--template=");
      const listed = git("ls-files", "--others", "--exclude-per-directory=.gitignore").split("\n");
      expect(filesIn(await ship(folder))).toEqual(
        listed.filter((path) => path && !path.endsWith("ignore")).sort(),
      );
    };
    await fc.assert(fc.asyncProperty(rules, rules, check), { seed: 4, numRuns: 80 });
  });

  test(".headraceignore overrules .gitignore, but never brings node_modules or .git", async () => {
    const folder = folderWith({
      ...empty(
        "dist/a.js",
        "dist/a.log",
        "data/big",
        "data/sub/model",
        "data/sub/other",
        "notes.md",
        "src/.env",
      ),
      ...empty("node_modules/a", "src/node_modules/a", ".git/HEAD", "src/.git"),
      ".gitignore": "dist/\ndata\n*.log\n",
      "src/.gitignore": ".env\n",
      ".headraceignore": Buffer.from(
        "\ufeff*.md\r\n!dist/\r\n!data/sub/model\r\n!.env\r\n!node_modules\r\n",
        "utf16le",
      ),
    });
    expect(filesIn(await ship(folder))).toEqual(["data/sub/model", "dist/a.js", "src/.env"]);
  });

  test.each(["/usr/bin/python3", "../../x", "../a/../.."])(
    "a link to %s is refused until it is ignored",
    async (target) => {
      const folder = folderWith(empty("a/file"));
      fs.symlinkSync(target, join(folder, "a/link"));
      await expect(ship(folder)).rejects.toThrow(
        /"a\/link" is a link to .*\n.*\.headraceignore.*"\/a\/link"/,
      );
      fs.writeFileSync(join(folder, ".headraceignore"), "/a/link");
      expect(fs.readdirSync(join(await ship(folder), "a"))).toEqual(["file"]);
    },
  );

  test("each limit names what is to blame, and leaves no file", async () => {
    const folder = folderWith({ noise: randomBytes(9000), ...empty("many/a", "many/b", "many/c") });
    const pack = (limits: object) => packBundle(folder, at("out"), { ...LIMITS, ...limits });
    await expect(pack({ packedBytes: 5000 })).rejects.toThrow(/packs to more.*\n {2}"noise"/);
    await expect(pack({ entries: 3 })).rejects.toThrow(/more than 3 files.*\n {2}"many\/"/);
    fs.truncateSync(join(folder, "many/b"), LIMITS.unpackedBytes);
    await expect(pack({})).rejects.toThrow(/over the limit of 2 ?GiB.*\n {2}"many\/b"/);
    expect(fs.existsSync(at("out"))).toBe(false);
  });
});

describe("unpacking", () => {
  const file = (path: string, size = 0) => headerOf({ kind: "file", path, size, executable: false });
  const link = (path: string, target: string) => headerOf({ kind: "link", path, target });
  const folder = (path: string) => headerOf({ kind: "folder", path });
  const bundle = (...blocks: Buffer[]) =>
    gzipSync(Buffer.concat([archiveStart(), file("first"), ...blocks, archiveEnd()]));
  const special = (type: "Link" | "CharacterDevice" | "FIFO") => {
    const block = Buffer.alloc(512);
    new Header({ path: "x", type, size: 0, linkpath: type === "Link" ? "../bundle" : "" }).encode(block);
    return block;
  };

  test.each<[string, () => Buffer, RegExp]>([
    ["a climbing path", () => bundle(file("../escaped")), /not a plain path/],
    ["an absolute path", () => bundle(file(at("escaped"))), /not a plain path/],
    [
      "a climbing pax path",
      () => bundle(new Pax({ path: "../escaped" }).encode(), file("x")),
      /not a plain path/,
    ],
    ["an absolute link", () => bundle(link("x", scratch)), /is absolute/],
    ["a climbing link", () => bundle(folder("a"), link("a/x", "../..")), /leads outside/],
    ["links that climb together", () => bundle(link("a", "."), link("b", "a/..")), /could lead outside/],
    [
      "an entry under a link",
      () => bundle(link("a", "."), link("a/b", "..")),
      /not in one of the bundle's folders/,
    ],
    ["a file over a link", () => bundle(link("a", "b"), file("a")), /EEXIST/],
    ["a folder over a link", () => bundle(link("a", "."), folder("a")), /EEXIST/],
    ["a hard link", () => bundle(special("Link")), /of type Link/],
    ["a device", () => bundle(special("CharacterDevice")), /of type CharacterDevice/],
    ["a pipe", () => bundle(special("FIFO")), /of type FIFO/],
    ["too many bytes", () => bundle(file("x", 2 ** 32)), /unpacks to more/],
    ["too many entries", () => bundle(...[..."abcdef"].map((name) => file(name))), /more than 5/],
    ["endless padding", () => bundle(Buffer.alloc(2 ** 22)), /after its end/],
    ["a huge header", () => bundle(new Pax({ path: "x".repeat(20_000) }).encode()), /oversized/],
    ["a damaged header", () => bundle(Buffer.alloc(512, 1)), /damaged header/],
    ["a short file", () => bundle(file("x", 9000)), /cut short/],
    ["a cut stream", () => bundle().subarray(0, -4), /unexpected end/],
    ["other data", () => Buffer.from("not gzip"), /incorrect header/],
    ["a plain tar.gz", () => gzipSync(file("x")), /format is not stated/],
    [
      "a later format",
      () => gzipSync(new Pax({ comment: "headrace bundle 2" }, true).encode()),
      /bundle 2.*bundle 1/,
    ],
  ])("refuses %s and leaves nothing", async (_, make, message) => {
    const bytes = make();
    fs.writeFileSync(at("bundle"), bytes);
    await expect(
      unpackBundle(at("bundle"), sha256(bytes), at("target"), { ...LIMITS, entries: 5 }),
    ).rejects.toThrow(message);
    expect(fs.readdirSync(scratch)).toEqual(["bundle"]);
  });

  test("refuses a wrong digest, and a target that is in use", async () => {
    fs.writeFileSync(at("bundle"), bundle());
    await expect(unpackBundle(at("bundle"), "0".repeat(64), at("target"))).rejects.toThrow(/does not match/);
    const used = folderWith(empty("mine"));
    await expect(unpackBundle(at("bundle"), sha256(bundle()), used)).rejects.toThrow(/ENOTEMPTY/);
    expect(filesIn(used)).toEqual(["mine"]);
    expect(fs.readdirSync(scratch)).toHaveLength(2);
  });
});
