/** Gives a command the settings, variables and check files that the chart would give a cluster agent. */
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import * as v from "valibot";
import type { AgentContext, Environment } from "../../agent/context.js";
import { loadSettings, type SettingSources } from "../../agent/settings/load.js";
import { mask } from "../../integration/scrub.js";
import { isMapping, type Value } from "../../integration/value.js";
import { toYaml } from "../../integration/yaml-writer.js";
import { UserError } from "../../runtime/errors.js";
import { readDocuments } from "../documents.js";
import { settingOf } from "../variables.js";

const fileName = v.pipe(v.string(), v.regex(/^([\w-]+\.d\/)?(?!\.+$)[\w.-]+$/));
const variable = v.object({ name: v.string(), value: v.optional(v.unknown()) });
const valuesSchema = v.object({
  settings: v.nullish(v.custom<object>(isMapping), {}),
  confd: v.nullish(v.record(fileName, v.unknown()), {}),
  namespaces: v.nullish(v.array(v.string()), []),
  clusterAgent: v.nullish(
    v.object({ env: v.nullish(v.array(variable), []), envFrom: v.nullish(v.array(v.unknown()), []) }),
    {},
  ),
});

type Values = v.InferOutput<typeof valuesSchema>;

/**
 * Lays the values out in a private folder for as long as `use` runs. The text that `shown` returns names the values
 * in place of that folder.
 */
export async function withChartValues<T>(
  path: string,
  base: AgentContext,
  flags: SettingSources["flags"],
  use: (context: AgentContext, shown: (text: string) => string) => Promise<T>,
): Promise<T> {
  const values = await readValues(path);
  const folder = await mkdtemp(join(tmpdir(), "muster-values-"));
  const [file, confd] = [join(folder, "settings"), join(folder, "confd")];
  try {
    await mkdir(confd);
    await writeFile(file, toYaml(values.settings as Value));
    for (const [name, content] of Object.entries(values.confd)) {
      if (content === null) continue;
      await mkdir(dirname(join(confd, name)), { recursive: true });
      await writeFile(join(confd, name), typeof content === "string" ? content : toYaml(content as Value));
    }
    const env = { ...environmentOf(values, base.env), MUSTER_CONFD_PATH: confd };
    const { settings, problems } = await loadSettings({ file, env, flags }).catch((error: unknown) => {
      throw error instanceof UserError
        ? new UserError(error.message.replaceAll(file, `the settings of ${path}`))
        : error;
    });
    return await use({ ...base, env, settings, settingProblems: problems }, (text) =>
      text.replaceAll(`${folder}/`, ""),
    );
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

async function readValues(path: string): Promise<Values> {
  const [document] = await readDocuments(path);
  if (!isMapping(document) || "datadog" in document || "kind" in document) {
    throw new UserError(`${path} does not hold values of Muster's chart. "muster import datadog" writes them.`);
  }
  const result = v.safeParse(valuesSchema, document, { abortEarly: true });
  if (result.success) return result.output;
  throw new UserError(`${path} has a value at ${v.getDotPath(result.issues[0])} that Muster's chart does not take.`);
}

/** This shell's variables stand in for those of `envFrom`, and for settings that only the pod would know. */
function environmentOf({ namespaces, clusterAgent }: Values, shell: Environment): Environment {
  const env: Record<string, string | undefined> = clusterAgent.envFrom.length > 0 ? { ...shell } : {};
  if (namespaces.length > 0) env.MUSTER_KUBE_NAMESPACES_INCLUDE = JSON.stringify(namespaces);
  for (const { name, value } of clusterAgent.env) {
    if (value !== undefined) env[name] = String(value);
    // A mask agrees with whatever Datadog has in its place.
    else env[name] = settingOf(name) === undefined ? mask : shell[name];
  }
  return env;
}
