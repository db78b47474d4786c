/** The name of a new check's class, and the prefix of its metrics. */
export function namesOfNewCheck(name: string): Record<"Check" | "prefix", string> {
  const words = name.split(/[_-]+/).filter(Boolean);
  const className = `${words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join("")}Check`;
  // `muster create agent` must not shadow the base class.
  return { Check: className === "AgentCheck" ? "MyAgentCheck" : className, prefix: words.join("_") };
}

/** The files of a new check: one that counts the files of a folder, since that works anywhere with no server. */
export function newCheckFiles(name: string): Record<"check" | "test" | "config", string> {
  const { Check, prefix } = namesOfNewCheck(name);
  const check = `import { readdir } from "node:fs/promises";
import { AgentCheck } from "muster-agent";

export default class ${Check} extends AgentCheck {
  static schema = {
    description: "Counts the files in a folder.",
    instance: {
      path: { type: "string", default: ".", role: "file", description: "The folder." },
      max_files: { type: "integer", default: 1000, min: 0, description: "More than this is a WARNING." },
    },
  };

  // Pass \`signal\` to whatever waits, as in \`fetch(url, { signal })\`: it aborts when the run's time is up.
  async check(instance, signal) {
    const tags = [\`path:\${instance.path}\`];
    let files;
    try {
      files = await readdir(instance.path);
    } catch (error) {
      this.serviceCheck("${prefix}.status", AgentCheck.CRITICAL, { tags, message: error.message });
      return;
    }
    this.gauge("${prefix}.files", files.length, tags);
    const status = files.length > instance.max_files ? AgentCheck.WARNING : AgentCheck.OK;
    this.serviceCheck("${prefix}.status", status, { tags, message: \`\${files.length} files\` });
  }
}
`;
  const test = `import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { runCheck } from "muster-agent/testing";
import ${Check} from "./${name}.mjs";

test("counts the files, and warns of too many", async (t) => {
  const path = mkdtempSync(join(tmpdir(), "${name}-"));
  t.after(() => rmSync(path, { recursive: true }));
  for (const file of ["a", "b"]) writeFileSync(join(path, file), "");

  const run = await runCheck(${Check}, { path, max_files: 1 });

  run.assertOk();
  run.assertMetric("${prefix}.files", { value: 2, tags: [\`path:\${path}\`] });
  run.assertServiceCheck("${prefix}.status", ${Check}.WARNING);
});

test("a missing folder is CRITICAL", async () => {
  const run = await runCheck(${Check}, { path: "/no/such/folder" });

  run.assertServiceCheck("${prefix}.status", { status: ${Check}.CRITICAL, message: /ENOENT/ });
  run.assertNoMetric("${prefix}.files");
});
`;
  const config = `cluster_check: true
init_config:
instances:
  - name: example
    path: .
    max_files: 1000
    min_collection_interval: 15
`;
  return { check, test, config };
}
