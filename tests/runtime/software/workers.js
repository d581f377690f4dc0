// Workers compress and hash buffers and hand them to the main thread, which checks them and starts a child.
const assert = require("node:assert");
const { execFileSync } = require("node:child_process");
const { createHash } = require("node:crypto");
const { Worker, isMainThread, parentPort } = require("node:worker_threads");
const { gunzip, gzipSync } = require("node:zlib");

const WORKERS = 3;
const MESSAGES = 40;
const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");

if (isMainThread) {
  let checked = 0;
  for (let count = 0; count < WORKERS; count++) {
    new Worker(__filename).on("message", ({ packed, expected }) =>
      gunzip(packed, (error, bytes) => {
        assert.ifError(error);
        assert.strictEqual(digest(bytes), expected);
        checked++;
      }),
    );
  }
  assert.strictEqual(execFileSync("echo", ["child"]).toString(), "child\n");
  process.on("exit", () => assert.strictEqual(checked, WORKERS * MESSAGES));
} else {
  for (let round = 0; round < MESSAGES; round++) {
    const text = JSON.stringify(Array.from({ length: round * 100 }, (_, id) => ({ id, name: `row ${id * round}` })));
    parentPort.postMessage({ packed: gzipSync(text), expected: digest(text) });
  }
}
