import { writeFile } from "node:fs/promises";
import { arch, platform, release } from "node:os";
import { resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { strToU8, zipSync } from "fflate";
import type { Diagnostics } from "../../agent/diagnostics.js";
import { shownSettings } from "../../agent/settings/shown.js";
import type { ClusterChecksReply } from "../../api/routes/status.js";
import { scrubText } from "../../integration/scrub.js";
import { toYaml } from "../../integration/yaml-writer.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { packageVersion } from "../../runtime/version.js";
import type { CommandAction } from "../command.js";
import { formatClusterChecks } from "../format/clusterchecks.js";
import { fetchConfigs, formatConfigs } from "./configcheck.js";
import { fetchStatus, formatStatus } from "./status.js";

/** A part that cannot be collected holds the reason instead, because a flare matters most when something is down. */
export const flare: CommandAction = async (invocation) => {
  const { admin, context, flags, print } = invocation;
  if (flags.output === "-" && process.stdout.isTTY) {
    throw new UserError('A flare is a zip file, which a terminal cannot show. Add "> flare.zip", or name a file.');
  }
  const get = <T>(name: string): Promise<T> => admin<T>("GET", `/muster/v1/${name}`);
  const jsonOf = async (name: string): Promise<string> => JSON.stringify(await get(name), undefined, 2);
  const parts: Record<string, () => Promise<string>> = {
    "versions.txt": async () =>
      `Muster ${packageVersion()}\nNode ${process.version}\n${platform()} ${release()} ${arch()}`,
    "settings.yaml": async () => {
      const diagnostics = await get<Diagnostics>("diagnostics").catch(() => undefined);
      return toYaml(diagnostics ? diagnostics.settings : shownSettings((await context()).settings));
    },
    "status.txt": async () => formatStatus(await fetchStatus(invocation)),
    "configcheck.txt": async () => formatConfigs(await fetchConfigs(invocation), true),
    "clusterchecks.txt": async () => formatClusterChecks(await get<ClusterChecksReply>("clusterchecks")),
    "moves.json": () => jsonOf("moves"),
    "alerts.json": () => jsonOf("alerts"),
    "log.jsonl": async () => (await get<Diagnostics>("diagnostics")).log.join(""),
  };
  const files: Record<string, Uint8Array> = {};
  const missing: string[] = [];
  for (const [name, read] of Object.entries(parts)) {
    const text = await read().catch((error: unknown) => {
      missing.push(name);
      return `Not available: ${messageOf(error)}`;
    });
    files[`muster-flare/${name}`] = strToU8(`${scrubText(text)}\n`);
  }
  const time = new Date().toISOString().replace(/[:-]|\.\d+/g, "");
  const output = typeof flags.output === "string" ? flags.output : `muster-flare-${time}.zip`;
  const tell = output === "-" ? (text: string): void => void process.stderr.write(`${text}\n`) : print;
  tell(`Wrote ${await deliver(zipSync(files), output)}. Secrets are masked, but read it before you share it.`);
  if (missing.length > 0) tell(`These parts say why they could not be collected: ${missing.join(", ")}.`);
};

/** Resolves to where the archive went. */
async function deliver(archive: Uint8Array, output: string): Promise<string> {
  try {
    if (output === "-") await pipeline([archive], process.stdout, { end: false });
    else await writeFile(output, archive, { mode: 0o600 });
  } catch (error) {
    throw new UserError(`Cannot write the flare: ${messageOf(error)}. Name a writable file with --output.`);
  }
  return output === "-" ? "the flare to standard output" : resolve(output);
}
